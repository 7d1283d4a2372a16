from pathlib import Path

import m5lgb
from m5lgb.reading.samples import sample_files
from support import UNTRACKED, command, opened, sales_table


def test_winners_run_says_what_its_budget_leaves_out(capsys):
    sales_table().write_csv("s.csv")
    words = ["+experiment=uncertainty_6th", "data.path=s.csv", "cv.folds=0", "output=a"]
    command("train", *words, UNTRACKED)
    files = (Path("a", name).read_text(encoding="utf-8") for name in ("run.log", "report.html"))
    for text in (capsys.readouterr().err, *files):
        assert "budget=fast: this is a cut-down" in text
        assert "paths 250 (1000)" in text


def test_recipe_in_python_knows_its_budget():
    assert "rounds 60 (3000)" in m5lgb.recipe("accuracy_1st").budget_settings["budget_note"]
    published = m5lgb.recipe("uncertainty_6th", "budget=published")
    assert published.budget_settings["budget"] == "published"
    assert not m5lgb.recipe("quick").budget_settings


def test_run_on_the_sample_zip_is_marked_synthetic():
    Path("m5.zip").write_bytes(sample_files()["m5.zip"])
    command(
        "train", "model=benchmark/naive", "data.path=m5.zip", "cv.folds=0", "output=a", UNTRACKED
    )
    assert opened("a").manifest["data"]["synthetic"]
