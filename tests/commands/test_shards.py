"""Runs in shards, held against the same sales as one panel."""

import json
import os
import shutil
import signal
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

import m5lgb
from m5lgb.commands import workspace
from m5lgb.data.succession import successions_of
from m5lgb.pipeline import surveying
from m5lgb.reading import sharded_source
from m5lgb.reading.cells import dealing, piles
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.regrouping import with_successions
from m5lgb.reading.side.future import future_table
from m5lgb.reading.side.successors import linked
from m5lgb.reading.sources import files
from m5lgb.runs import forecast_table, pieces
from m5lgb.runs.parts import overview_of
from m5lgb.ui.terminal import Display
from support import (
    MONDAY,
    UNTRACKED,
    Scored,
    Window,
    cheap,
    command,
    forecast_of,
    is_sharded,
    main,
    manifest_of,
    opened,
    recipe_from,
    refusal,
    sales_table,
    scores_of,
    workbench_of,
)

DAYS, DAY, ITEM = 200, pl.col("date"), pl.col("item")
LATER = sales_table(DAYS + 7, [f"i{n:02}" for n in range(16)], ["north", "south", "west"])
LATER = LATER.with_columns(
    department=pl.when(ITEM < "i06").then(pl.lit("bread")).otherwise(pl.lit("cake")),
    units=pl.when((ITEM != "i03") | (DAY.dt.day() != 5)).then("units"),  # some are unknown
).with_columns(
    units=pl.when(DAY.dt.weekday() == 7, store="west")
    .then(0)
    .when(MONDAY + timedelta(90) == DAY, ITEM == "i01", store="north", promo=0)
    .then(900)
    .otherwise("units")
)
SALES = LATER.filter(MONDAY + timedelta(DAYS) > DAY)
KEYS = ["level", "store", "item", "department", "date"]
JOB = ["+experiment=quick", "model.items.rounds=20", "horizon=14", "cv.folds=1", UNTRACKED]
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("shards")]


def write_by_store(table, folder):
    table.write_parquet(folder, partition_by="store")
    return folder


def small_shards(patch):
    for module, name, value in [
        (dealing, "_WHOLE_CELLS", 3000),
        (piles, "_PART_CELLS", 40_000),
        (piles, "_PILE_CELLS", 20_000),
        (files, "_BLOCK_CELLS", 10_000),
        (sharded_source, "_WHOLE_CELLS", 1000),
        (sharded_source, "_SHARD_CELLS", 3000),
        (surveying, "_LAST_SHARDS", 2),
    ]:
        patch.setattr(module, name, value)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A folder with the sales, and their runs `whole` and `shards`."""
    folder = tmp_path_factory.mktemp("runs")
    data = f"data.path={write_by_store(SALES, folder / 'sales')}"
    write_by_store(LATER, folder / "later")
    command("train", *JOB, data, f"output={folder / 'whole'}")
    with pytest.MonkeyPatch.context() as patch:
        small_shards(patch)
        command("train", *JOB, data, f"output={folder / 'shards'}")
    return folder


def table(run):
    return pl.read_parquet(Path(run, "forecast.parquet")).sort(KEYS)


def gap(one, other):
    return (one - other).abs().sum() / other.sum()


def assert_alike(one, other, tolerance=1e-4):
    """Two trees of scores."""
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        one, other = [one[key] for key in one], [other[key] for key in one]
    if isinstance(one, list):
        for pair in zip(one, other, strict=True):
            assert_alike(*pair, tolerance)
    elif isinstance(one, str):
        assert one == other
    else:
        assert one == pytest.approx(other, rel=tolerance, abs=1e-6)


def as_one_file(run, folder):
    """The same sales and forecasts, stored as a run without shards."""
    Path(folder).mkdir()
    for name in ("manifest.json", "config.yaml", "scores.json"):
        shutil.copy(run / name, folder)
    sharded_run, copy = opened(run), opened(folder)
    copy.save_panel(sharded_run.panel)
    for origin in (*sharded_run.origins, None):
        history, forecast = sharded_run.panel.cut(origin), sharded_run.forecast(origin)
        forecast_table.write(history, forecast, copy.forecast_path(origin))
    return folder


def test_shards_hold_the_same_sales_with_the_same_summary(runs):
    whole, run = opened(runs / "whole").panel, opened(runs / "shards")
    assert len(run.sharded.sizes) > 3
    joined = run.panel.take(run.panel.series.select(pl.arg_sort_by(whole.keys)).to_numpy()[:, 0])
    assert joined.series.equals(whole.series)
    assert np.array_equal(joined.sales, whole.sales, equal_nan=True)
    assert np.array_equal(joined.prices.dense(), whole.prices.dense())
    assert np.array_equal(joined.known["promo"].dense(), whole.known["promo"].dense())
    assert (joined.levels, joined.planned) == (whole.levels, whole.planned)
    assert set(joined.source.notes) == set(whole.source.notes)
    assert [path.name for path in runs.iterdir() if path.name.startswith(".")] == []


def test_forecast_adds_up_and_is_that_of_one_panel(runs):
    own, whole = table(runs / "shards"), table(runs / "whole")
    assert_frame_equal(own.select("level", "item", "date"), whole.select("level", "item", "date"))
    totals = own.group_by("level").agg(pl.sum("mean"))["mean"]
    assert np.allclose(totals, totals[0])
    for name in ("mean", "q0.025", "q0.975"):
        for rows in (ITEM.is_null(), ITEM.is_not_null()):
            assert gap(own.filter(rows)[name], whole.filter(rows)[name]) < 0.01
    closed = own.filter(DAY.dt.weekday() == 7, store="west")
    assert closed.height
    assert closed["q0.995"].max() == 0
    screened = (pl.read_csv(runs / name / "screened.csv") for name in ("shards", "whole"))
    assert_frame_equal(*screened, check_row_order=False)


def test_reconciling_and_group_quantiles_are_those_of_one_panel():
    recipe = m5lgb.recipe("quick").plain()
    recipe["items"] = {"kind": "recent_mean"}  # which no sample or shard can change
    recipe["reconcile"]["backtests"] = 0
    data = m5lgb.read(SALES.drop_nulls().drop("promo"), horizon=14)
    one, split = (
        m5lgb.train(recipe_from(recipe), data, 0, shards=count, tracking={"enabled": False})
        .forecast()
        .sort(KEYS)
        for count in (1, 3)
    )
    assert np.allclose(one["mean"], split["mean"], rtol=1e-4)
    assert_frame_equal(*(own.filter(ITEM.is_null()) for own in (one, split)), rel_tol=1e-4)


def test_scores_are_those_of_the_joined_forecast(runs):
    run = opened(runs / "shards")
    window, forecast = Window(run.panel, run.origins[0]), run.forecast(run.origins[0])
    assert_alike(run.scores["folds"][0], Scored(window, forecast).in_full())
    naive = Scored(window, pieces.seasonal_naive(window.history, forecast)).in_full()
    for name in ("wrmsse", "wspl", "wape"):
        assert run.scores["seasonal_naive"][name] == pytest.approx(naive[name], rel=1e-4)


def test_best_learns_from_a_sample_and_serves_every_item():
    data, model = m5lgb.read(SALES, horizon=14), cheap(m5lgb.recipe("best"))
    one, split = (
        m5lgb.train(model, data, 1, shards=n, sample=20, tracking={"enabled": False})
        for n in (1, 2)
    )
    assert split.wrmsse < 1.15 * one.wrmsse
    assert split.wspl < 1.15 * one.wspl
    assert (
        "id_item"
        not in pl.read_csv(split.path / "importance.csv").filter(member="items")["feature"]
    )
    again = split.model.predict(data).sort(KEYS)["mean"]
    assert gap(again, split.forecast().sort(KEYS)["mean"]) < 0.02


@pytest.mark.parametrize("levels", [[[]], [[], ["store"], ["department"]], [["item"], ["store"]]])
def test_levels_need_not_cross(levels):
    sales = SALES.filter(store="north").drop("store") if levels == [[]] else SALES
    data = m5lgb.read(sales, horizon=14, levels=levels)
    run = m5lgb.train(cheap(m5lgb.recipe("quick")), data, 1, shards=2, tracking={"enabled": False})
    totals = run.forecast().group_by("level").agg(pl.sum("mean"))["mean"]
    assert np.allclose(totals, [totals[0]] * (len(levels) + 1))
    later = LATER.filter(store="north").drop("store") if levels == [[]] else LATER
    assert len(run.review(m5lgb.read(later)).details["levels"]) == len(levels) + 1


def test_interrupted_run_goes_on_with_the_shards_that_are_left(runs, monkeypatch):
    small_shards(monkeypatch)
    train = ["train", *JOB, f"data.path={runs / 'sales'}", "engine.workers=1", "output=run"]
    final, visits = pieces._Writing._write, []

    def counted(self, shard, threads):
        visits.append(shard)
        if len(visits) == count + 4:  # in the final forecast's second task
            raise KeyboardInterrupt
        return final(self, shard, threads)

    count = len(opened(runs / "shards").sharded.sizes)
    monkeypatch.setattr(pieces._Writing, "_write", counted)
    assert main(train) == 130
    command(*train)
    assert len(visits) == 2 * count + 1
    assert table("run").equals(table(runs / "shards"))


def test_cluster_that_loses_a_worker_gives_the_local_forecast(runs, monkeypatch):
    small_shards(monkeypatch)
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    place["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **place) as cluster:
        with Client(cluster, set_as_default=False) as client:
            victims = list(client.run(os.getpid).values())[:1]

        def kill_midway(self, label, done, count):
            if label == "Finishing shards" and done == 1 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(Display, "tasks", kill_midway)
        engine = ["engine=dask", f"engine.address={cluster.scheduler_address}"]
        command("train", *JOB, f"data.path={runs / 'sales'}", *engine, "output=dask")
    assert not victims
    assert table("dask").equals(table(runs / "shards"))


def test_review_and_stock_are_those_of_the_joined_run(runs, monkeypatch):
    one = as_one_file(runs / "shards", "one")
    pl.DataFrame({"store": ["north"], "item": ["i07"], "on_hand": [9000]}).write_csv("stock.csv")
    for run in (one, runs / "shards"):
        command("review", f"run={run}", f"data.path={runs / 'later'}", UNTRACKED)
        command("stock", f"run={run}", "positions=stock.csv", "on_hand=0", UNTRACKED)
        small_shards(monkeypatch)

    def both(name, read):
        return [read(Path(run, name)) for run in (one, runs / "shards")]

    reviews = both("review.json", lambda path: json.loads(path.read_text()))
    for level in (level for review in reviews for level in review["levels"][:4]):
        del level["backtests"]["naive_wape"]  # in groups, unknown sales count as the model's
    assert_alike(*reviews, 1e-3)
    assert_frame_equal(*both("exceptions.csv", pl.read_csv), check_row_order=False)
    whole, own = both("orders.csv", pl.read_csv)
    assert own.filter(store="north", item="i07")["order"].item() == 0
    assert_frame_equal(own.select("store", "item", "order"), whole.select("store", "item", "order"))
    assert_alike(*both("stock.json", lambda path: json.loads(path.read_text())["simulation"]))


def test_predict_repeats_plans_and_moves_on(runs, monkeypatch):
    small_shards(monkeypatch)
    predict = ["predict", f"run={runs / 'shards'}", UNTRACKED]
    command(*predict, "output=same")
    assert_frame_equal(table("same"), table(runs / "shards"))

    day = MONDAY + timedelta(DAYS + 1)
    pl.DataFrame({"date": [day] * 2, "item": ["i07", "x"], "promo": 1}).write_csv("plans.csv")
    command(*predict, "data.future=plans.csv", "output=plan")
    lift = table("plan").with_columns(pl.col("mean") / table("same")["mean"])
    assert lift.filter(date=day, item="i07")["mean"].min() > 1.3
    assert json.loads(Path("plan/difference.json").read_text())["movers"]
    assert "Future rows of other series (x), ignored: 1" in opened("plan").outline.source.notes

    own = {"store": ["north"], "start": day, "end": day, "quantity": 5, "confirmed": "yes"}
    pl.DataFrame(own).write_csv("own.csv")
    command(*predict, "overrides=own.csv", "output=own")
    assert table("own").filter(level=2, store="north", date=day)["mean"].item() == pytest.approx(5)
    assert is_sharded("own")
    assert table("own")["model_mean"].equals(table("same")["mean"])

    command(*predict, f"data.path={runs / 'later'}", "output=next")
    assert is_sharded("next")
    assert table("next")["date"].min() == MONDAY + timedelta(DAYS + 7)
    assert json.loads(Path("next/review.json").read_text())["periods"] == 7
    assert workbench_of("next").get("/node/30").json["chart"]


def both_ways(monkeypatch, *words):
    """The runs `whole` and `shards` of one command."""
    for output in ("whole", "shards"):
        command("train", *JOB, "cv.folds=0", *words, f"output={output}")
        small_shards(monkeypatch)
    assert is_sharded("shards")
    return "whole", "shards"


def test_many_new_items_in_some_stores_are_forecast_from_their_department(runs, monkeypatch):
    new = [f"new{n}" for n in range(60)]
    pl.DataFrame({"item": ["i00", *new], "department": "bread"}).write_csv("items.csv")
    data = [
        f"data.path={runs / 'sales'}",
        "data.attributes=[items.csv]",
        "+data.only.store=[north]",
    ]
    _, run = both_ways(monkeypatch, *data)
    found = table(run).filter(pl.col("level") == pl.max("level"))
    assert found["store"].unique().to_list() == ["north"]
    assert set(found.filter("no_history")["item"]) == set(new)
    assert found.filter("no_history")["mean"].min() > 0
    assert list(opened(run).outline.known) == ["promo"]


def test_one_item_of_a_large_table_needs_no_shards(runs, monkeypatch):
    small_shards(monkeypatch)
    command("train", *JOB, f"data.path={runs / 'sales'}", "+data.only.item=[i05]", "output=run")
    assert opened("run").panel.sales.sum() == SALES.filter(item="i05")["units"].sum()
    command("predict", f"run={runs / 'shards'}", "+data.only.item=[i05]", "output=part", UNTRACKED)
    assert Path("part/forecast.csv").is_file()


def test_items_that_close_do_not_lift_the_others(runs, monkeypatch):
    days = [MONDAY + timedelta(DAYS + n) for n in range(14)]
    pl.DataFrame({"date": days, "item": "i15", "closed": 1}).write_csv("plans.csv")
    found = both_ways(monkeypatch, f"data.path={runs / 'sales'}", "data.future=plans.csv")
    whole, own = (table(run).filter(level=1)["mean"].sum() for run in found)
    assert own == pytest.approx(whole, rel=0.01)
    assert table("shards").filter(item="i15")["mean"].max() == 0


def write_successors(path, *rows):
    dated = [(old, new, MONDAY + timedelta(DAYS + day), *rest) for old, new, day, *rest in rows]
    pl.DataFrame(dated, ["old", "new", "date", "factor", "keep_old"], orient="row").write_csv(path)


# A past change across departments, a chain and a merger in the horizon, and a like item. The
# factors are whole, since each shard judges by itself whether its quantiles are counts.
SUCCESSORS = [
    ("i02", "i09", -20, 3.0, False),
    ("i04", "next", 3, 2.0, False),
    ("next", "last", 10, 1.0, False),
    ("i13", "last", 5, 1.0, False),
    ("i11", "like", 2, 2.0, True),
]
BY_MEANS = ["+experiment=quick", "~model.items", "+model.items.kind=recent_mean"]
BY_MEANS += ["model.reconcile.backtests=0", "horizon=14", "cv.folds=1", UNTRACKED]


def assert_same_forecast(whole, shards):
    assert is_sharded(shards)
    one, own = table(whole), table(shards)
    assert_frame_equal(own.select(*KEYS), one.select(*KEYS))
    for name, tolerance in {"mean": 0.005, "q0.025": 0.02, "q0.975": 0.02}.items():
        for rows in (ITEM.is_null(), ITEM.is_in(["i09", "next", "last", "like"]), ITEM > ""):
            assert gap(own.filter(rows)[name], one.filter(rows)[name]) < tolerance, (name, rows)
    totals = own.group_by("level").agg(pl.sum("mean"))["mean"]
    assert np.allclose(totals, totals[0])
    assert own.filter(item="i02")["mean"].max() == 0


def test_successors_in_shards_are_those_of_one_panel(runs, monkeypatch):
    write_successors("next.csv", *SUCCESSORS)
    write_successors("more.csv", *SUCCESSORS, ("i00", "i15", 9, 1.0, False))
    pl.DataFrame({"store": ["north"], "item": ["i04"], "on_hand": [900]}).write_csv("stock.csv")
    LATER.filter(MONDAY + timedelta(DAYS) <= DAY).write_parquet("week.parquet")
    train = ["train", *BY_MEANS, f"data.path={runs / 'sales'}", "data.successors=next.csv"]
    command(*train, "shards=3", "output=split")
    for run in ("whole", "shards"):
        command(*train, f"output={run}")
        stock = ["positions=stock.csv", "on_hand=0", "lead_time=4", "review_period=3"]
        command("stock", f"run={run}", *stock, UNTRACKED)
        newer = [f"run={run}", "data.path=week.parquet", UNTRACKED]
        command("predict", *newer, "data.successors=more.csv", f"output={run}_more")
        command("update", *newer, f"output={run}_week")
        small_shards(monkeypatch)
    assert_same_forecast("whole", "split")
    for ending in ("", "_more", "_week"):
        assert_same_forecast(f"whole{ending}", f"shards{ending}")
    assert table("shards_more").filter(item="i00")["mean"].tail(1).item() == 0
    assert scores_of("shards")["wrmsse"] == pytest.approx(scores_of("whole")["wrmsse"], rel=0.005)
    sums = overview_of(opened("shards")).panel.sales  # as sold, with no factor in them
    assert np.nansum(sums) == pytest.approx(SALES["units"].sum(), rel=0.005)
    whole, own = (
        pl.read_csv(f"{run}/orders.csv").filter(item="next").sort("store")["stock_at_delivery"]
        for run in ("whole", "shards")
    )
    assert own.max() > 1000
    assert np.allclose(own, whole, rtol=0.02)


def test_shards_take_remembered_successors_and_a_choice_of_series(runs, monkeypatch):
    small_shards(monkeypatch)
    write_successors("next.csv", *SUCCESSORS)
    train = ["train", *BY_MEANS, f"data.path={runs / 'sales'}", "data.successors=next.csv"]
    command(*train, "+data.only.store=[north]", "output=north")
    assert is_sharded("north")
    assert table("north").filter(item="last")["store"].drop_nulls().unique().to_list() == ["north"]
    command(*train, "+data.only.item=[i11,like]", "+data.only.store=[west]", "output=two")
    assert not is_sharded("two")
    assert forecast_of("two").filter(item="like")["mean"].sum() > 0
    sales = opened(runs / "shards").sharded
    successions = successions_of(opened("north").outline)
    moved = with_successions(sales, successions, Workers(Path.cwd()))
    whole = linked(opened(runs / "whole").panel, successions)
    joined = moved.joined().take(moved.order)
    assert joined.series.equals(whole.series)
    assert np.array_equal(joined.sales, whole.sales, equal_nan=True)
    assert np.array_equal(joined.prices.dense(), whole.prices.dense(), equal_nan=True)


def test_plan_means_the_same_in_every_shard(runs, monkeypatch):
    """Alone, i01's row would stand for its whole week, and its date could be read either way."""
    plans = {"date": ["05/08/2024", "23/07/2024"], "item": ["i01", "i12"], "promo": 1}
    pl.DataFrame(plans).write_csv("plans.csv")
    weekly = ["data.frequency=weekly", "horizon=4", "data.future=plans.csv"]
    found = map(opened, both_ways(monkeypatch, f"data.path={runs / 'sales'}", *weekly))
    whole, own = (future_table(run.panel).sort(pl.all()) for run in found)
    assert own.filter(item="i01")["promo"].max() < 0.5
    assert own.equals(whole)


def test_prices_seen_only_with_sales_end_at_until(runs, monkeypatch):
    small_shards(monkeypatch)
    dearer = pl.when(MONDAY + timedelta(DAYS) <= DAY).then(99).otherwise("price")
    tills = LATER.with_columns(price=dearer).sample(fraction=0.85, seed=0).sort("date")
    data = [f"data.path={write_by_store(tills, 'tills')}", f"data.until={SALES['date'].max()}"]
    command("predict", f"run={runs / 'shards'}", *data, "output=run", UNTRACKED)
    assert np.nanmax(opened("run").panel.prices.values) < 99


def test_api_repeats_a_sharded_forecast(runs):
    run = m5lgb.Run(runs / "shards", {"enabled": False})
    assert_frame_equal(run.predict().forecast(), run.forecast())
    for keys in ({"item": "i07", "store": "north"}, {"store": "north"}):
        assert run.drivers(**keys).height
        assert run.plot(**keys).data
    assert run.backtest.frame().height == 48 * 14


def test_sharded_model_repeats_its_forecast_on_one_panel(runs):
    command(
        "predict", f"run={runs / 'shards'}", f"data.path={runs / 'sales'}", "output=o", UNTRACKED
    )
    assert not is_sharded("o")
    assert gap(table("o")["mean"], table(runs / "shards")["mean"]) < 0.002


def test_steps_are_scored_as_in_one_panel(runs):
    whole, shards = (pl.read_csv(runs / name / "steps.csv") for name in ("whole", "shards"))
    scores = [steps.drop("seconds", "weight") for steps in (whole, shards)]
    assert_frame_equal(*(steps.filter(step="groups") for steps in scores), abs_tol=2e-4)
    assert_frame_equal(*scores, abs_tol=0.01)  # trees magnify the rounding of the shards' sums
    for name, steps in {"whole": whole, "shards": shards}.items():
        last = steps.filter(step=steps["step"][-1])["wrmsse"].mean()
        assert last == pytest.approx(scores_of(runs / name)["wrmsse"], 1e-3)
    assert whole.filter(step="items")["seconds"].min() > 0


@pytest.mark.parametrize("method", ["geometric", "fitted", "best_by_level"])
def test_blend_in_shards_is_that_of_the_joined_runs(runs, monkeypatch, method):
    small_shards(monkeypatch)
    other = [*JOB, "model.items.rounds=2", f"data.path={runs / 'sales'}", "output=other"]
    command("train", *other)
    joined = [as_one_file(run, n) for run, n in ((runs / "shards", "a"), (Path("other"), "b"))]
    for output, members in {"sharded": [runs / "shards", "other"], "one": joined}.items():
        listed = ",".join(map(str, members))
        command("blend", f"runs=[{listed}]", f"method={method}", f"output={output}", UNTRACKED)
    assert is_sharded("sharded")
    for name in ("mean", "q0.975"):
        assert gap(table("sharded")[name], table("one")[name]) < 0.005


def test_sharded_runs_compare_with_each_other_and_with_one_panel(runs):
    found = {
        other: m5lgb.compare([runs / "shards", runs / other], tracking={"enabled": False}).table
        for other in ("shards", "whole")
    }
    assert_frame_equal(*(t.select("metric", "score") for t in found.values()), rel_tol=0.02)
    blended = m5lgb.blend([runs / "shards", runs / "whole"], tracking={"enabled": False})
    assert blended.wrmsse == pytest.approx(scores_of(runs / "whole")["wrmsse"], rel=0.01)


def test_forecast_that_lacks_a_file_is_refused(runs):
    shutil.copytree(runs / "shards", "copy")
    Path("copy/forecast.parquet/1.parquet").unlink()
    with pytest.raises(m5lgb.InputError, match="missing"):
        m5lgb.Run("copy", {"enabled": False}).forecast()


def test_view_finds_any_series_and_leads_to_its_groups(runs):
    pages = workbench_of(runs / "shards")
    found = pages.get("/search?q=i11 south").json
    assert found["count"] == 1
    node = pages.get(f"/node/{found['nodes'][0]['node']}").json
    own = table(runs / "shards").filter(item="i11", store="south")["mean"].sum()
    assert f"{own:,.0f} units" in node["facts"][0]
    parents = {link["label"]: link["node"] for link in node["parents"]}
    assert {"Total", "store south", "department cake", "item i11"} <= parents.keys()
    assert pages.get(f"/node/{parents['item i11']}").json["label"] == "item i11"
    assert pages.get(f"/node/{parents['store south']}").json["splits"][-1]["count"] == 16
    assert pages.get("/node/9999").status_code == 404


def test_sharded_model_is_logged():
    run = m5lgb.train("benchmark/snaive", m5lgb.read(SALES), 0, shards=2)
    assert manifest_of(run.path)["mlflow"]["model_id"]


@pytest.mark.parametrize(
    ("recipe", "said"),
    [
        (
            "+experiment=store_tweedie model.features.more={kind:group_trend,by:[store]}",
            "more looks",
        ),
        ("+experiment=quick model.reconcile.levels=upper", "levels=groups"),
        ("model=benchmark/quantile_snaive", "needs all series at once"),
    ],
)
def test_recipe_that_cannot_be_sharded_says_so_before_reading(capsys, recipe, said):
    message = refusal(capsys, "train", *recipe.split(), "shards=2", "data.path=missing.csv")
    assert "cannot be sharded" in message
    assert said in " ".join(message.split())


def test_large_sales_stay_whole_if_they_cannot_be_sharded(runs, monkeypatch, capsys):
    small_shards(monkeypatch)
    train = ["train", "model=benchmark/snaive", f"data.path={runs / 'sales'}", UNTRACKED]
    command(*train, "shards=1", "output=asked")
    monkeypatch.setattr(workspace, "sees", lambda *_: False)
    command(*train, "output=unshared")
    assert all(Path(run, "forecast.csv").is_file() for run in ("asked", "unshared"))
    assert "every worker sees" in " ".join(opened("unshared").panel.source.notes)
    assert "every worker sees" in " ".join(refusal(capsys, *train, "shards=2").split())
