"""Hydra's syntax on every setting, and m5lgb beside a user's own Hydra."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import hydra
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer

from m5lgb import recipe
from support import UNTRACKED, command, main, refusal, sales_table


def shown(capsys, *words):
    """The settings of each run that the command would make."""
    capsys.readouterr()
    command("train", "model=benchmark/ses", *words, "--cfg", "job")
    return [yaml.safe_load(text) for text in capsys.readouterr().out.strip().split("\n\n")]


def test_api_works_from_threads_in_a_users_hydra_and_leaves_it_as_it_was(monkeypatch):
    Path("app.yaml").write_text("span: ${range:1}")
    Path("mine.yaml").write_text("defaults: [quick, _self_]\nmodel: {items: {seed: 3}}")
    expected = recipe("mine.yaml")
    monkeypatch.setattr(BaseContainer, "_resolvers", dict(BaseContainer._resolvers))
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.2"):
        OmegaConf.register_new_resolver("range", lambda _: "theirs")
        theirs, resolvers = GlobalHydra.instance().hydra, dict(BaseContainer._resolvers)
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(recipe, ["mine.yaml"] * 4)) == [expected] * 4
        assert (GlobalHydra.instance().hydra, BaseContainer._resolvers) == (theirs, resolvers)
        assert str(hydra.version.getbase()) == "1.2"
        assert "experiment" not in ConfigStore.instance().list("")
        assert hydra.compose("app").span == "theirs"


def test_text_settings_take_interpolations_and_give_them(capsys, monkeypatch):
    monkeypatch.setenv("SALES", "Café [a=1, b].csv")
    monkeypatch.setenv("STORES", "[007,south]")
    words = ["data.path=${oc.env:SALES}", "data.only.store=${oc.env:STORES}", "horizon=7"]
    words += ["name=${horizon}", "output=${data.country}/${now:%Y}", "data.country=DE"]
    [values] = shown(capsys, *words, r"tracking.experiment=\${mine}")
    assert (values["name"], values["output"]) == ("7", f"DE/{date.today().year}")
    assert values["data"]["path"] == "Café [a=1, b].csv"
    assert values["data"]["only"] == {"store": ["007", "south"]}
    assert values["tracking"]["experiment"] == "${mine}"


@pytest.mark.parametrize(
    ("name", "typed", "expected"),
    [
        ("country", "DE,FR", ["DE", "FR"]),
        ("country", "choice(DE,FR)", ["DE", "FR"]),
        ("attributes", "[a.csv,b.csv],c.csv", [["a.csv", "b.csv"], ["c.csv"]]),
        ("path", "é,[1]=${x}.csv", ["é,[1]=${x}.csv"]),
        ("path", "é,[1]=${x}.csv,b.csv", ["é,[1]=${x}.csv", "b.csv"]),
        ("path", "sqlite:///a,b.db", ["sqlite:///a,b.db"]),
        ("path", "sqlite:///a.db,sqlite:///b.db", ["sqlite:///a.db", "sqlite:///b.db"]),
        ("query", "select a,b from t where c='é'", ["select a,b from t where c='é'"]),
        ("query", "'select a,b from t','select 2'", ["select a,b from t", "select 2"]),
    ],
)
def test_sweep_parts_text_but_no_path_or_query(capsys, name, typed, expected):
    Path("é,[1]=${x}.csv").touch()
    runs = shown(capsys, "--multirun", f"data.{name}={typed}")
    assert [values["data"][name] for values in runs] == expected


def test_sweep_over_stores_trains_each(monkeypatch):
    sales_table(days=40).write_csv("s.csv")
    monkeypatch.setenv("DAYS", "7")
    job = ["model=benchmark/naive", "data.path=s.csv", "cv.folds=0", "horizon=${oc.env:DAYS}"]
    command("train", "-m", *job, "data.only.store=north,south", "output=a,b", UNTRACKED)
    stored = [yaml.safe_load(Path(f"a,b/{n}/config.yaml").read_text()) for n in (0, 1)]
    assert [one["data"]["only"]["store"] for one in stored] == [["north"], ["south"]]


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("data.path=postgresql://me:${oc.env:DB_PASSWORD}@db/shop", 0),
        ("data.path=${oc.env:SECRET_URL}", 0),
        ("data.path=${oc.env:SECRET_URL} name=${data.path}", 2),
        ("data.path=${oc.env:SECRET_URL} output=runs/${data.path}", 2),
        ("data.path=https://files/${oc.env:DB_PASSWORD}/sales.csv", 2),
        ("data.query=select(${oc.env:DB_PASSWORD})", 2),
    ],
)
def test_interpolated_secret_is_hidden_or_refused(capsys, monkeypatch, words, status):
    monkeypatch.setenv("DB_PASSWORD", "interpolated-1")
    monkeypatch.setenv("SECRET_URL", "postgresql://me:interpolated-2@db/shop")
    assert main(["train", "model=benchmark/ses", *words.split(), "--cfg", "job"]) == status
    assert "interpolated-" not in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    "words",
    ["hydra.run.dir=x", "-m hydra.sweeper.params.horizon=3,4", "hydra/launcher=joblib", "--info"],
)
def test_hydras_own_settings_and_flags_are_refused(capsys, words):
    assert words.split()[-1].partition("=")[0] in refusal(capsys, "train", *words.split())
