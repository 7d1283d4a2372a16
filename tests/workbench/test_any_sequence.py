"""Whatever two planners and the commands do, and wherever they are killed, all views agree."""

import os
import shutil
from contextlib import chdir, contextmanager, suppress
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from tempfile import mkdtemp

import polars as pl
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import m5lgb
from m5lgb.__main__ import main
from m5lgb.runs.plan.current import plan_of
from m5lgb.runs.plan.journal import Transaction
from support import UNTRACKED, command, opened, sales_table
from windows import Window, finish, workbench

pytestmark = pytest.mark.slow

FIRST, STEPS = date(2024, 3, 3), 8
SALES = sales_table(days=63 + 7 * STEPS, items=("pear", "plum"))
SERIES = SALES.select("store", "item").unique(maintain_order=True)
NODES = [{"store": "north"}, {"store": "north", "item": "pear"}]
PLAN = "run=runs/shop"
WINDOWS, KILLS = st.integers(0, 1), st.none() | st.integers(1, 12) | st.integers(1, 60)
AMOUNTS = {"+30%": ("factor", 1.3), "+40": ("add", 40), "300": ("total", 300), "": ("factor", 1)}
EDITS = st.fixed_dictionaries(
    {"value": st.sampled_from([*AMOUNTS])}, optional={"note": st.just("Fair")}
) | st.fixed_dictionaries({"note": st.sampled_from(["Rain", ""])})


class Killed(BaseException):
    """No handler of the product takes it for an error of its own."""


@contextmanager
def killed_at(step):
    """From that write of a file or the journal on, none succeeds, as if the process had gone."""
    steps = count(1)

    def mortal(write):
        def writing(*arguments, **more):
            if step and next(steps) >= step:
                raise Killed
            return write(*arguments, **more)

        return writing

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        patch.setattr(Path, "replace", mortal(Path.replace))
        patch.setattr(Transaction, "add", mortal(Transaction.add))
        yield


class Planning(RuleBasedStateMachine):
    """The reference is `rows` and `typed`: two dicts of what was saved."""

    def __init__(self):
        super().__init__()
        self.folder = chdir(shutil.copytree("start", Path(mkdtemp(dir="."), "shop")))
        self.folder.__enter__()
        self.week, self.on_hand, self.rows, self.typed = 0, 10, {}, {}
        self.windows = [Window(workbench("runs/shop")) for _ in range(2)]
        self.drafts = [({}, {}), ({}, {})]  # as the reference has them, with what they are over

    def teardown(self):
        try:
            self.settle()
        finally:
            self.folder.__exit__()

    def settle(self):
        for window in self.windows:
            finish(window.app)

    def run(self, kill, *words):
        if kill:
            with killed_at(kill):
                main([*words, PLAN, UNTRACKED])
            self.settle()
        command(*words, PLAN, UNTRACKED)

    @property
    def day(self):
        return FIRST + timedelta(weeks=self.week)

    @rule(
        who=WINDOWS,
        node=st.integers(0, 1),
        week=st.integers(0, 1),
        fields=EDITS,
        order=st.sampled_from([None, "0", "1,200", ""]),
        saves=st.sampled_from([True, True, False]),
        insists=st.booleans(),
        kill=KILLS,
    )
    def edit(self, who, node, week, fields, order, saves, insists, kill):
        edits, orders = self.drafts[who]
        if (row := (node, self.day + timedelta(1 + 7 * week))) not in edits:
            self.windows[who].type(NODES[node], week, **fields)
            edits[row] = fields, self.rows.get(row)
        if order is not None and self.on_hand is not None:
            self.windows[who].order(series := ("north", "pear"), order)
            over = orders[series][1] if series in orders else self.typed.get(series)
            orders[series] = float(order.replace(",", "")) if order else None, over
        if saves:
            self.save(who, insists, kill)

    @rule(who=WINDOWS, insists=st.booleans(), kill=KILLS)
    def save(self, who, insists, kill):
        window, (rows, typed, clashes) = self.windows[who], self.merged(*self.drafts[who])
        if clashes:
            problems = window.save().json["problems"]
            assert len(problems) == clashes
            if not insists:
                return
            for problem in problems:
                window.keep_mine(problem)
        plan = plan_of(opened("runs/shop"))
        before, answer = plan.revision(), None
        with killed_at(kill):
            answer = window.save()
            finish(window.app)
        assert answer is None or answer.status_code == 200, answer.text
        if answer or plan.revision() != before:
            self.rows, self.typed = rows, typed
        if kill:
            self.windows[who] = Window(workbench("runs/shop"))
        self.drafts[who] = {}, {}

    def merged(self, edits, orders):
        rows, typed, clashes = dict(self.rows), dict(self.typed), 0
        for row, (fields, over) in edits.items():
            theirs = rows.get(row)
            mine = (theirs or {"value": "", "note": ""}) | fields
            mine = mine if any(mine.values()) else None
            clashes += theirs not in (over, mine)
            if "value" in fields or not mine:
                rows.pop(row, None)
            rows |= {row: mine} if mine else {}
        for series, (mine, over) in orders.items():
            clashes += typed.pop(series, None) not in (over, mine)
            typed |= {} if mine is None else {series: mine}
        return rows, typed, clashes

    @rule(on_hand=st.sampled_from([0, 25]), kill=KILLS)
    def stock(self, on_hand, kill):
        SERIES.with_columns(on_hand=on_hand).write_csv("p.csv")
        self.run(kill, "stock", "positions=p.csv", "review_period=7")
        self.on_hand = on_hand

    @rule(keep=st.sampled_from(["null", 1, 2]), on_hand=st.sampled_from([7, None]), kill=KILLS)
    def update(self, keep, on_hand, kill):
        self.week += 1
        SALES.filter(pl.col("date") <= self.day).write_csv("s.csv")
        SERIES.with_columns(on_hand=on_hand).write_csv("p.csv")
        stock = ["positions=p.csv"] * (on_hand is not None)
        self.run(kill, "update", "data.path=s.csv", "retrain=never", f"keep={keep}", *stock)
        self.rows = {row: one for row, one in self.rows.items() if row[1] > self.day}
        self.on_hand, self.typed, self.drafts = on_hand, {}, [({}, {}), ({}, {})]
        for window in self.windows:
            assert window.save().status_code == 409
            window.discard()

    @rule(kill=KILLS)
    def export(self, kill):
        self.run(kill, "export", "to=kept")

    def expected_means(self, forecast):
        mean = pl.col("mean")
        table = forecast.with_columns(mean="model_mean" if "model_mean" in forecast else "mean")
        for (node, start), fields in self.rows.items():
            inside = pl.all_horizontal(
                pl.col("date").is_between(start, start + timedelta(6)),
                *(pl.col(name) == value for name, value in NODES[node].items()),
            )
            total, (kind, amount) = table.filter(inside)["mean"].sum(), AMOUNTS[fields["value"]]
            factor = {"factor": amount, "add": 1 + amount / total, "total": amount / total}[kind]
            table = table.with_columns(pl.when(inside).then(mean * factor).otherwise(mean))
        return table

    @invariant()
    def all_agree_with_what_was_saved(self):
        self.settle()
        run = m5lgb.Run("runs/shop", {"enabled": False}).current()
        shutil.rmtree("out", ignore_errors=True)
        run.export("out")
        exported = pl.read_parquet("out/forecast").drop_nulls(["store", "item"])
        assert set(exported["run_origin"]) == {self.day}
        expected = self.expected_means(exported)
        sheet = pl.read_csv(run.path / "forecast.csv").rename({"units": "mean"})
        for table in (exported, run.forecast(), sheet):
            means = table.drop_nulls(["store", "item"])["mean"]
            assert means.to_list() == pytest.approx(expected["mean"].to_list(), abs=0.01)
        for window in self.windows:
            self.check_grid(window, expected)
        self.check_orders(run)

    def check_grid(self, window, expected):
        for node, keys in enumerate(NODES):
            for line in window.weeks(keys):
                start, end = (date.fromisoformat(line[name]) for name in ("start", "end"))
                assert line["changes"] == [*filter(None, [self.rows.get((node, start))])]
                week = expected.filter(pl.col("date").is_between(start, end), **keys)
                assert line["forecast"] == pytest.approx(week["mean"].sum(), abs=0.02)

    def check_orders(self, run):
        shown, other = (window.orders() for window in self.windows)
        assert shown == other
        if self.on_hand is None:
            files = run.path / "orders.csv", Path("out/orders")
            assert (shown, [*filter(Path.exists, files)]) == ({}, [])
            return
        by_hand = {key: row["order"] for key, row in shown.items() if row["limited_by"] == "buyer"}
        assert by_hand == self.typed
        lines = [(*key, self.on_hand, row["order"]) for key, row in shown.items()]
        tables = (
            pl.read_parquet("out/orders"),
            pl.read_csv(run.path / "orders.csv"),
            run.orders(review_period=7),
        )
        for table in tables:
            assert table.select("store", "item", "on_hand", "order").rows() == lines


def test_screen_files_api_and_export_agree_and_no_saved_decision_is_gone():
    Path("start").mkdir()
    with chdir("start"):
        SALES.filter(pl.col("date") <= FIRST).write_csv("s.csv")
        SERIES.with_columns(on_hand=10).write_csv("p.csv")
        model = "model=benchmark/quantile_nb", "horizon=14", "cv.folds=0"
        command("train", *model, "data.path=s.csv", "output=runs/shop", UNTRACKED)
        command("stock", PLAN, "positions=p.csv", "review_period=7", UNTRACKED)
    examples = int(os.environ.get("M5LGB_SEQUENCES", "4"))
    plays = settings(max_examples=examples, stateful_step_count=STEPS, phases=[Phase.generate])
    run_state_machine_as_test(Planning, settings=plays)
