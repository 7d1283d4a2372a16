"""Each example in the manual runs on the sample files, and prints what its page shows."""

import json
import re
from pathlib import Path

import pytest

from m5lgb.features.base import Feature
from m5lgb.reading.samples import sample_files
from m5lgb.steps.base import Component
from manual import pages, tables
from support import ROOT, command, refusal

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"]
PAGES += sorted(ROOT.glob("docs/**/*.md"))
NUMBER = r"(?<![\w-])[-+]?\d[\d,]*\.?\d*(?![\w-])"


def name(page):
    return page.relative_to(ROOT).as_posix()


def is_like(shown, printed):
    """The same words, and numbers as near as another machine would get them."""
    if re.sub(NUMBER, "#", shown).split() != re.sub(NUMBER, "#", printed).split():
        return False
    pairs = zip(re.findall(NUMBER, shown), re.findall(NUMBER, printed), strict=True)
    return all(is_near(one, other, is_share="%" in shown) for one, other in pairs)


def is_near(shown, printed, is_share):
    are_whole_units = shown.endswith(".0") and printed.endswith(".0")  # a quantile moves by one
    slack = 1.5 if is_share else 1 if are_whole_units else 0.02
    expected, actual = (float(text.replace(",", "")) for text in (shown, printed))
    return actual == pytest.approx(expected, rel=0.1, abs=slack)


def test_output_with_other_words_or_figures_is_told_apart():
    assert is_like("Order 500 units", "Order  510 units")
    assert not is_like("Order 500 units", "Order 600 units")
    assert not is_like("Order 500 units", "Order 500 packs")
    assert is_like("pear 8.0", "pear 7.0")
    assert not is_like("pear 8.0", "pear 6.0")


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if any(pages.examples(p))], ids=name)
def test_examples_run_and_print_what_the_page_shows(page, monkeypatch):
    monkeypatch.setattr(Feature, "kinds", Feature.kinds.copy())
    monkeypatch.setattr(Component, "kinds", dict(Component.kinds))
    if page.name != "deployment.md":  # it is slow, and has its own tests
        monkeypatch.setattr("m5lgb.runs.tracking.Tracker.start", lambda *_: None)
    command("demo", "output=.")
    variables = {"__name__": __name__}
    for example in pages.examples(page):
        printed = pages.output_of(example, variables).splitlines()
        for line in set(example.shown.splitlines()) - {"…"}:
            assert any(is_like(line, other) for other in printed), (line, printed)


def test_files_that_the_pages_show_are_the_sample_files():
    files = sample_files()
    shown = [
        (kind[4:], text)
        for page in PAGES
        for kind, text in pages.blocks(page)
        if kind.startswith("csv ")
    ]
    assert shown
    assert shown == [(file, files[file].decode()) for file, _ in shown]


def test_demo_can_be_repeated_and_overwrites_nothing_else(capsys):
    for _ in range(2):
        command("demo", "output=.")
    Path("sales.csv").write_text("mine")
    assert "sales.csv exists" in refusal(capsys, "demo", "output=.")
    assert Path("sales.csv").read_text() == "mine"


def test_notebook_has_the_cells_of_its_page():
    book = json.loads((ROOT / "docs/tutorials/notebook.ipynb").read_text(encoding="utf-8"))
    shown = pages.blocks(ROOT / "docs/tutorials/notebook.md")
    code = ["".join(cell["source"]) for cell in book["cells"] if cell["cell_type"] == "code"]
    assert code == [text.strip() for kind, text in shown if kind == "python"]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_tables_are_those_of_the_results(page):
    text = page.read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!https:|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert tables.filled(text) == text
