"""What released versions stored opens whole in every later one. Never regenerate the archives.

The three `format_1` archives and `format_2_runs` hold runs and studies of those formats. Commit
f4d77c1 (0.1.0) stored `format_2_more`: winners, a sharded run, a blend, a study, a saved and a
logged model, and two weeks of `predict` and `stock`. Commit e8c0138 (0.2.0) stored
`format_3_runs`, which has those models and study, `best` in each of its versions, and a mapping.
It also stored `format_3_weeks`: three weeks of `update`, with changes saved in the workbench.

All sales are synthetic. `NAME-newer.parquet`, `saved-own.parquet`, `logged-answer.parquet` and
`next-*.parquet` are what the release itself answered. The HTML pages, workbooks, `forecast.csv`,
lock files and the logged model's wheel are left out of the three newer archives.
"""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import optuna
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from werkzeug.serving import BaseWSGIServer

import m5lgb
from m5lgb.ui.workbench.server import address_of
from support import ROOT, UNTRACKED, command, forecast_of

pytestmark = pytest.mark.slow

IN_BOTH = "quick store_tweedie accuracy_2nd network sharded blend"
TRAINED = {
    "format_1": "run",
    "format_1_runs": "best accuracy uncertainty blend",
    "format_2_runs": "best weekly own own_weekly",
    "format_2_more": IN_BOTH,
    "format_3_runs": f"{IN_BOTH} best weekly uncertainty_2nd best_of_format_1 best_of_format_2 "
    "mapped",
}
MODELS = [(archive, name) for archive, names in TRAINED.items() for name in names.split()]
FIRST_WEEK, FIRST_EDIT = "weeks/shop", "weeks/shop-edit-1"
LAST_WEEK, LAST_EDIT = "weeks/shop-2024-05-19", "weeks/shop-2024-05-19-edit-1"
ORDERED = [
    *(("format_2_more", name) for name in ("weeks/week-1", "weeks/week-2")),
    *(
        ("format_3_weeks", name)
        for name in (FIRST_WEEK, FIRST_EDIT, "weeks/shop-2024-05-12", LAST_WEEK, LAST_EDIT)
    ),
]
OVERRIDDEN = [run for run in ORDERED if run[1] != FIRST_WEEK]
RUNS = MODELS + ORDERED
WITH_MODEL_FOLDERS = ["format_2_more", "format_3_runs"]

# The changes that were made in `format_3_weeks`, each with its keys, days and note.
RECIPE = ({"store": "north", "item": "pear"}, "2024-05-06", "2024-05-12", "Recipe in the paper")
CAFE = ({"store": "south", "item": "pear"}, "2024-05-27", "2024-06-02", "Café's standing order")
SCHOOL = ({"store": "south", "item": "apple"}, "2024-06-06", "2024-06-06", "School order")
ROAD_WORKS = ({"store": "north", "item": "apple"}, "2024-06-03", "2024-06-09", "Road works")
NEXT_WEEK = ["data.path=sales-4.csv", "positions=positions-4.csv", "deliveries=deliveries-4.csv"]
NEXT_WEEK += ["retrain=never", UNTRACKED]


@cache
def contents(archive):
    [path] = (ROOT / "tests/runs").glob(f"{archive}.*")
    with TemporaryDirectory() as folder:
        shutil.unpack_archive(path, folder)
        files = filter(Path.is_file, Path(folder).rglob("*"))
        return {file.relative_to(folder): file.read_bytes() for file in files}


def unpack(archive, *folders):
    """Writes these folders of an archive and its loose files, and gives each file's bytes.

    A week comes with the other weeks. Any other run comes alone, since it must need no other.
    """
    tops = {Path(folder).parts[0] for folder in folders}
    stored = {
        file: content
        for file, content in contents(archive).items()
        if len(file.parts) == 1 or file.parts[0] in tops
    }
    for file, content in stored.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    return stored


def changed(stored):
    """Lists the unpacked files that have since gone or been given other bytes."""
    return [file for file, old in stored.items() if not file.exists() or file.read_bytes() != old]


def needs_extras(name):
    if name == "network":
        pytest.importorskip("torch")


def document(folder, name):
    return json.loads(Path(folder, name).read_text(encoding="utf-8"))


def table_at(path):
    """Reads a Parquet file, or the folder of them that a sharded run has in its place."""
    files = sorted(Path(path).glob("*.parquet")) or [path]
    return pl.concat((pl.read_parquet(file) for file in files), how="diagonal")


def in_order(table):
    """Sorts a forecast by its nodes and dates, so that the order of shards does not matter."""
    table = table.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    return table.sort(table.columns[: table.columns.index("date") + 1])


def assert_holds(table, stored):
    """Every stored value must be in the table, exactly. A later release may add columns."""
    assert_frame_equal(
        table.select(stored.columns),
        stored.with_columns(pl.col(pl.Float32).cast(pl.Float64).fill_nan(None)),
        check_dtypes=False,
        check_exact=True,
        check_row_order=False,
    )


def assert_same_forecast(table, stored):
    table, stored = in_order(table.select(stored.columns)), in_order(stored)
    assert_frame_equal(table[:, :"date"], stored[:, :"date"], check_dtypes=False)
    np.testing.assert_allclose(table["mean"], stored["mean"], rtol=1e-4)
    # Quantiles of counts are whole, so rounding may move a rare one by a unit.
    for name in stored.select("^q0.*$").columns:
        assert np.isclose(table[name], stored[name], rtol=1e-4).mean() > 0.99, name


def exported(run, name, as_of="this"):
    """Gives a table of the run as `export` delivers it."""
    command("export", f"run={run}", "to=exported", f"as_of={as_of}", UNTRACKED)
    [file] = Path("exported", name).rglob("*.parquet")
    table = pl.read_parquet(file)
    shutil.rmtree("exported")
    return table


def newer_sales(archive, name):
    """Gives the settings with which the release forecast `NAME-newer.parquet`."""
    if name == "mapped":
        return ["data.path=export-newer.csv"]
    # `lull` and `day_of_year_waits` act only on a history that is too short to show seasons.
    is_short = archive in WITH_MODEL_FOLDERS and name in ("accuracy_2nd", "best_of_format_1")
    return [f"data.path={'short-newer' if is_short else 'newer'}.csv", "data.future=plans.csv"]


def read_as_trained(path):
    known = {"known": ["promo", "display"]}
    return m5lgb.read(
        path, horizon=14, future="plans.csv", events="events.csv", country="DE", columns=known
    )


class Window:
    """It makes the requests of a workbench's page, without the browser."""

    def __init__(self, address):
        self.address, self.opener = address.partition("/?")[0], build_opener(ProxyHandler({}))
        with self.opener.open(address) as page:
            marks = dict(re.findall(r'data-(token|version)="(.*?)"', page.read().decode()))
        self.token, self.version = marks["token"], marks["version"]

    def get(self, route):
        with self.opener.open(
            Request(self.address + route, None, {"X-Token": self.token})
        ) as answer:
            return json.load(answer)

    def post(self, route, **draft):
        body = json.dumps({"version": self.version, **draft}).encode()
        own = {"Origin": self.address, "X-Token": self.token, "Content-Type": "application/json"}
        with self.opener.open(Request(self.address + route, body, own)) as answer:
            return json.load(answer)

    def orders(self):
        return {(row["store"], row["item"]): row for row in self.post("/orders")["rows"]}

    def changes(self):
        """Gives the overrides that the total's grid lists."""
        return self.post("/grid/0/week")["others"]


@contextmanager
def viewing(run, as_of="this"):
    """Runs `view` in a thread, on a free port, and opens a window on it."""
    started, serve = Queue(), BaseWSGIServer.serve_forever

    def announce_and_serve(server):
        started.put(server)
        serve(server, poll_interval=0.01)

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(BaseWSGIServer, "serve_forever", announce_and_serve)
        view = pool.submit(
            command, "view", f"run={run}", "browser=false", f"as_of={as_of}", UNTRACKED
        )
        view.add_done_callback(lambda _: started.put(None))
        if (server := started.get()) is None:
            pytest.fail(f"view ended before it served: {view.exception()!r}")
        try:
            yield Window(address_of(server))
        finally:
            server.shutdown()


def described(overrides):
    return [(one["keys"], one["start"], one["end"], one["note"]) for one in overrides]


@pytest.mark.parametrize(("archive", "name"), RUNS)
def test_stored_run_reads_back_exactly_and_is_not_changed_by_it(archive, name):
    stored = unpack(archive, name)
    forecast = table_at(f"{name}/forecast.parquet")
    scores = document(
        name, "backtests.json" if Path(name, "backtests.json").exists() else "scores.json"
    )
    folds = {int(path.stem): table_at(path) for path in Path(name).glob("folds/*.parquet")}

    run = m5lgb.Run(name)
    assert_holds(run.forecast(), forecast)
    assert_holds(exported(name, "forecast"), forecast)
    assert (run.wrmsse, run.wspl) == (scores["wrmsse"], scores["wspl"])
    for origin, fold in folds.items():
        assert_holds(run.backtest.forecasts.filter(origin=origin), fold)
    for fold in scores["folds"]:
        levels = run.backtest.scores.filter(origin=fold["origin"])
        assert levels["wrmsse"].to_list() == [level["wrmsse"] for level in fold["levels"]]
    assert changed(stored) == []


@pytest.mark.parametrize(("archive", "name"), MODELS)
def test_stored_model_gives_its_forecast_again_and_is_not_changed_by_it(archive, name):
    needs_extras(name)
    stored, forecast = unpack(archive, name), table_at(f"{name}/forecast.parquet")
    command("predict", f"run={name}", "output=again", UNTRACKED)
    assert_same_forecast(m5lgb.Run("again").forecast(), forecast)
    assert changed(stored) == []


@pytest.mark.parametrize(("archive", "name"), [one for one in MODELS if one[0] != "format_1"])
def test_stored_model_forecasts_newer_sales_as_its_release_did(archive, name):
    needs_extras(name)
    stored = unpack(archive, name)
    command("predict", f"run={name}", *newer_sales(archive, name), "output=newer", UNTRACKED)
    assert_same_forecast(m5lgb.Run("newer").forecast(), table_at(f"{name}-newer.parquet"))
    assert changed(stored) == []


@pytest.mark.parametrize(("archive", "name"), RUNS)
def test_stored_run_can_be_viewed_reported_compared_and_ordered_from(archive, name):
    stored, forecast = unpack(archive, name), table_at(f"{name}/forecast.parquet")
    total = forecast.filter(level=1)["mean"].sum()
    with viewing(name) as window:
        assert window.get("/node/0")["label"]
        assert window.post("/grid/0/week")["totals"][0]["before"] == pytest.approx(total, rel=1e-5)
    assert changed(stored) == []

    command("report", f"run={name}", UNTRACKED)
    assert "Forecast" in Path(name, "report.html").read_text(encoding="utf-8")

    shutil.copytree(name, f"{name}-copy")
    command("compare", f"runs=[{name},{name}-copy]", "output=compared", UNTRACKED)
    compared = Path("compared/compare.json").read_text(encoding="utf-8")
    assert document(name, "manifest.json")["name"] in compared

    if "q0.975" in forecast.columns:
        command("stock", f"run={name}", "as_of=this", "on_hand=0", UNTRACKED)
        series = forecast.filter(
            pl.col("level") == pl.max("level"), pl.col("date") == pl.min("date")
        )
        orders = exported(name, "orders")
        assert (orders.height, orders["order"].null_count()) == (series.height, 0)
        assert orders["order"].sum() > 0
    assert_holds(m5lgb.Run(name).forecast(), forecast)


@pytest.mark.parametrize(("archive", "name"), ORDERED)
def test_stored_orders_are_exported_exactly(archive, name):
    unpack(archive, name)
    orders = table_at(f"{name}/tables/orders.parquet")
    assert_holds(exported(name, "orders"), orders)


@pytest.mark.parametrize(("archive", "name"), OVERRIDDEN)
def test_stored_overrides_are_shown_exactly_and_apply_again(archive, name):
    unpack(archive, name)
    overrides, forecast = document(name, "manifest.json")["overrides"], forecast_of(name)
    assert overrides
    with viewing(name) as window:
        shown = window.changes()
    for now, before in zip(shown, overrides, strict=True):
        assert {field: now[field] for field in before} == before
    command("predict", f"run={name}", "output=again", UNTRACKED)
    again = m5lgb.Run("again").forecast()
    assert_same_forecast(again, forecast)
    np.testing.assert_allclose(again["model_mean"], forecast["model_mean"], rtol=1e-4)


@pytest.mark.parametrize(
    ("as_of", "edit", "series", "typed", "changes"),
    [
        ("2024-05-05", FIRST_EDIT, ("north", "apple"), 204, [RECIPE, CAFE]),
        ("null", LAST_EDIT, ("south", "pear"), 77, [CAFE, SCHOOL, ROAD_WORKS]),
    ],
)
def test_workbench_opens_a_week_with_what_was_saved_in_it(as_of, edit, series, typed, changes):
    unpack("format_3_weeks", "weeks")
    stored = table_at(f"{edit}/tables/orders.parquet").filter(pl.col("order") > 0)
    with viewing(FIRST_WEEK, as_of) as window:
        orders = window.orders()
        assert described(window.changes()) == changes
    assert (orders[series]["order"], orders[series]["limited_by"]) == (typed, "buyer")
    for store, item, order in stored.select("store", "item", "order").rows():
        assert orders[store, item]["order"] == order


def test_workbench_shows_the_stored_track_record():
    unpack("format_3_weeks", "weeks")
    stored = document(LAST_EDIT, "track_record.json")["reviews"]
    with viewing(LAST_EDIT) as window:
        reviews = window.get("/accuracy")["reviews"]
    assert len(stored) == 2
    for now, before in zip(reviews, stored, strict=True):
        assert {field: now[field] for field in before} == before


def test_further_save_in_the_workbench_keeps_the_stored_changes_and_typed_order():
    unpack("format_3_weeks", "weeks")
    before = table_at(f"{LAST_EDIT}/tables/orders.parquet").select("store", "item", "order")
    with viewing(LAST_WEEK, "null") as window:
        saved = window.post("/save", orders={window.orders()["north", "pear"]["row"]: 18})["folder"]
    with viewing(saved) as window:
        assert described(window.changes()) == [CAFE, SCHOOL, ROAD_WORKS]
    is_typed = (pl.col("store") == "north") & (pl.col("item") == "pear")
    wanted = before.with_columns(order=pl.when(is_typed).then(18.0).otherwise("order"))
    assert_holds(exported(saved, "orders"), wanted)
    assert_same_forecast(m5lgb.Run(saved).forecast(), forecast_of(LAST_EDIT))


def test_typed_order_stands_when_the_week_is_ordered_again():
    unpack("format_3_weeks", "weeks")
    command("stock", f"run={LAST_EDIT}", "positions=positions-3.csv", "review_period=7", UNTRACKED)
    assert exported(LAST_EDIT, "orders").filter(store="south", item="pear")["order"].item() == 77


@pytest.mark.parametrize("files_are_kept", [True, False])
def test_update_goes_on_from_the_stored_weeks_with_every_decision(files_are_kept):
    stored = unpack("format_3_weeks", "weeks")
    if not files_are_kept:
        for name in ("offer.csv", "closure.csv", "changes.csv", "successors.csv"):
            Path(name).unlink()
    command("update", f"run={FIRST_WEEK}", *NEXT_WEEK)

    week = "weeks/shop-2024-05-26"
    forecast = m5lgb.Run(week).forecast()
    assert_same_forecast(forecast, table_at("next-forecast.parquet"))
    series = forecast.filter(pl.col("level") == pl.max("level"))
    day = pl.col("date").cast(pl.String)
    assert series.filter(day == "2024-06-04", store="south")["mean"].sum() == 0
    assert series.filter(day >= "2024-06-10", item="peas")["mean"].sum() == 0
    assert series.filter(day >= "2024-06-10", item="beans")["mean"].sum() > 0

    terms = ["service_level", "pack_size", "supplier", "on_hand", "on_order", "delivery_date"]
    wanted = table_at("next-orders.parquet").select("store", "item", "order", *terms)
    # Two things have been mended since: the closure of 4 June delays the next delivery where it
    # falls within the lead time, and beans take the terms of the peas that they replace.
    delayed = {"store": "south", "item": ["peas", "sorbet-xl"], "order": [7.0, 83.0]}
    peas = wanted.filter(item="peas").select("store", "pack_size", "supplier", "delivery_date")
    for mended in (pl.DataFrame(delayed), peas.with_columns(item=pl.lit("beans"))):
        wanted = wanted.update(mended, on=["store", "item"])
    assert_holds(exported(week, "orders"), wanted)
    with viewing(week) as window:
        assert described(window.changes()) == [CAFE, SCHOOL, ROAD_WORKS]
        assert len(window.get("/accuracy")["reviews"]) == 3
    # Each run learns where the plan is kept, and only the newest of anything else: its review.
    touched = {file.parent for file in changed(stored) if file.name != "manifest.json"} - {Path()}
    assert touched <= {Path(LAST_EDIT)}


def test_update_trains_the_stored_recipe_again_and_keeps_the_overrides():
    unpack("format_3_weeks", "weeks")
    command("update", f"run={FIRST_WEEK}", "data.path=sales-4.csv", "retrain=always", UNTRACKED)
    assert m5lgb.Run("weeks/shop-2024-05-26-model").wspl > 0
    assert "display=shelf" not in Path("weeks/shop-2024-05-26/future.csv").read_text()
    with viewing("weeks/shop-2024-05-26") as window:
        assert described(window.changes()) == [CAFE, SCHOOL, ROAD_WORKS]


def test_update_goes_on_from_weeks_that_predict_made_in_format_2():
    unpack("format_2_more", "weeks")
    inputs = ["data.path=newest.csv", "data.future=offer.csv", "positions=positions.csv"]
    command("update", "run=weeks/week-2", *inputs, "retrain=never", "output=next", UNTRACKED)
    assert_same_forecast(m5lgb.Run("next").forecast(), table_at("next-forecast.parquet"))
    # That release decided quantities by another rule, so only the terms must agree.
    terms = ["store", "item", "service_level", "pack_size", "on_hand", "delivery_date"]
    assert_holds(exported("next", "orders"), table_at("next-orders.parquet").select(terms))
    with viewing("next") as window:
        assert [change["note"] for change in window.changes()] == ["School order"]


@pytest.mark.parametrize("archive", WITH_MODEL_FOLDERS)
def test_saved_model_forecasts_as_its_release_did_and_is_not_changed_by_it(archive):
    stored, model = unpack(archive, "saved"), m5lgb.load("saved")
    for sales, forecast in (("sales", "saved-own"), ("newer", "saved-newer")):
        table = model.predict(read_as_trained(f"{sales}.csv"))
        assert_same_forecast(table, table_at(f"{forecast}.parquet"))
    assert changed(stored) == []


@pytest.mark.parametrize("archive", WITH_MODEL_FOLDERS)
def test_logged_model_answers_a_request_as_it_did(archive, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    import mlflow
    import pandas as pd

    stored = unpack(archive, "logged")
    answer = mlflow.pyfunc.load_model("logged").predict(pd.read_csv("request.csv"))
    before = table_at("logged-answer.parquet")
    assert list(answer.columns) == before.columns
    assert_same_forecast(pl.from_pandas(answer), before)
    assert changed(stored) == []


@pytest.mark.parametrize("mapping", ["reading/mapping.yaml", "mapped/mapping.yaml"])
def test_stored_mapping_reads_the_export_of_the_next_week(mapping):
    stored = unpack("format_3_runs", "reading", "mapped")
    rows = pl.read_csv("export-newer.csv", separator=";", skip_lines=2, encoding="cp1252")
    sales = m5lgb.read("export-newer.csv", mapping=mapping, horizon=14)
    assert sales.sales.sum() == rows.filter(Status="Paid")["Qty"].sum()
    assert set(sales.series["Shop"]) == {"north", "süd"}
    assert set(sales.series["Product"]) == {"007", "012", "120", "121"}
    assert_same_forecast(m5lgb.load("mapped").predict(sales), table_at("mapped-newer.parquet"))
    assert changed(stored) == []


def trials_of(study):
    """Gives each trial's state, parameters and score."""
    storage = optuna.storages.RDBStorage(f"sqlite:///{Path(study, 'study.db').absolute()}")
    trials = optuna.load_study(study_name="m5lgb", storage=storage).trials
    storage.engine.dispose()
    return [(trial.state, trial.params, trial.value) for trial in trials]


_SIDE_FILES = "data.events=events.csv data.future=plans.csv horizon=14"
_QUICK = f"+experiment=quick model.items.rounds=10 {_SIDE_FILES} data.country=DE "
_QUICK += "data.columns.known=[promo,display]"
STUDIES = ["format_1_study", "format_1_runs", "format_2_more", "format_3_runs"]


def stored_study(archive):
    """Unpacks the archive's study, and gives its folder."""
    [database] = (file for file in contents(archive) if file.name == "study.db")
    unpack(archive, database.parent)
    return database.parent


@pytest.mark.parametrize("archive", STUDIES[2:])
def test_best_settings_of_a_study_with_own_lifts_train_with_its_best_parameters(archive):
    """Its score is not the same again, since training takes today's calendar."""
    study = stored_study(archive)
    _, best, _ = min(trials_of(study), key=lambda trial: trial[2])
    command("train", f"+experiment={study}/best.yaml", "output=tuned", UNTRACKED)
    config = yaml.safe_load(Path("tuned/config.yaml").read_text())
    assert best
    assert {name: reduce(getitem, name.split("."), config) for name in best} == best


@pytest.mark.parametrize("archive", STUDIES[:2])
def test_best_settings_of_a_stored_study_train_to_its_best_score(archive):
    study = stored_study(archive)
    best = min(score for _, _, score in trials_of(study))
    command("train", f"+experiment={study}/best.yaml", "output=tuned", UNTRACKED)
    # Trees magnify rounding, and recipes of formats 1 and 2 get today's steps: see CHANGELOG.md.
    assert m5lgb.Run("tuned").wspl == pytest.approx(best, rel=0.02)


def test_best_settings_of_format_3_score_as_in_that_release_if_trees_may_not_split():
    """With no split for rounding to decide, any other difference would show."""
    unsplit = "model.items.params.min_gain_to_split=1e30"
    # Training takes today's prices, lifts and working days, so both do without those.
    plain = ["model.calendar.own=false", "model.calendar.working_days=false"]
    recipe = m5lgb.recipe(f"{stored_study('format_3_runs')}/best.yaml", unsplit, *plain)
    # That release gave the text in `display` no baseline, so both do without it.
    sides = {"future": pl.read_csv("plans.csv").drop("display", "price"), "events": "events.csv"}
    sales = pl.read_csv("sales.csv").drop("display", "price")
    backtest = m5lgb.backtest(recipe, m5lgb.read(sales, horizon=14, country="DE", **sides), folds=1)
    # As commit e8c0138 scores it with `refit: once`, since no replay is in sample now.
    assert backtest.wspl == pytest.approx(0.1864041, rel=1e-4)


@pytest.mark.parametrize("archive", WITH_MODEL_FOLDERS)
def test_repeated_command_of_a_finished_study_leaves_its_trials_and_best_settings(archive):
    study = stored_study(archive)
    trials, recipe = trials_of(study), m5lgb.recipe(f"{study}/best.yaml")
    words = [*_QUICK.split(), "data.path=sales.csv", "cv.folds=1", "sweep=space.yaml"]
    command("tune", *words, f"tune.trials={len(trials)}", f"output={study}", UNTRACKED)
    assert trials_of(study) == trials
    assert m5lgb.recipe(f"{study}/best.yaml") == recipe
