"""Filling a run folder: the steps that train, blend and predict have in common."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from m5lgb.data import storage
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import Tree
from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scores, fold_scores, summarise
from m5lgb.evaluation.steps import Totals, step_scores
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.importance import importance
from m5lgb.pipeline.outputs import Outputs
from m5lgb.runs import exports, forecast_table, kaggle
from m5lgb.runs.driver_files import DRIVERS, write_lines, write_nodes
from m5lgb.runs.folder import ELASTICITIES, STEPS, Run, save_model
from m5lgb.runs.pieces import Forecasting, judged, record_shards
from m5lgb.steps.base import Combiner
from m5lgb.steps.expectation import Expectation
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.screening.summary import in_words

_FINDINGS = pl.Enum(["closed", "will close", "bulk order", "stopped"])


def beside_benchmark(folds: Sequence[tuple[Scores, Scores]], panel: Panel) -> Scores:
    """Return the content of scores.json, from each fold's scores and seasonal naive's."""
    model, benchmark = ([pair[side] for pair in folds] for side in (0, 1))
    brief = [{k: v for k, v in fold.items() if k != "levels"} for fold in benchmark]
    naive = summarise(benchmark) | {"folds": brief}
    return {"synthetic": panel.source.synthetic, **summarise(model), "seasonal_naive": naive}


class Recording:
    """Writes and scores a run's forecasts, piece by piece.

    One panel is a single piece. Sharded sales are a piece for each shard, and one for the sums.
    """

    def __init__(self, run: Run, sales: Panel | ShardedPanel) -> None:
        if isinstance(sales, ShardedPanel):
            sales = sales.save(run.path / "data")
        self.run, self.sales = run, sales
        self.panel = sales.outline
        self.seconds: dict[str, float] = {}
        self.curves: list[pl.DataFrame] | None = None  # each fold's, if they are asked for
        self._folds: list[tuple[Scores, Scores]] = []  # the model's, and seasonal naive's
        self._steps: Totals = []
        self._step_seconds: Counter[str] = Counter()
        self._submitted: dict[int, Forecast] = {}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0) + time.perf_counter() - start

    def add_panel(self, window: Window, outputs: Outputs) -> Scores | None:
        """Write a forecast of one panel. A fold's is scored too."""
        panel, path, final = self.panel, self.run.path, outputs.final
        is_fold = window.origin < panel.periods
        with self.timing("score"):
            piece = judged(window, outputs, {level: level for level in panel.hierarchy.numbers})
        with self.timing("write"):
            forecast_table.write(window.history, final, self._table(window.origin))
            if window.origin in kaggle.HALVES or not is_fold:
                self._submitted[window.origin] = final
            if not is_fold:
                kaggle.write_submissions(panel, self._submitted, path)
                self.run.save_panel(panel)
            if outputs.drivers is not None:
                write_lines(outputs.drivers, path / DRIVERS)
                write_nodes(self.run)
        return self._add(window.history, [piece])

    def add_shards(self, forecasting: Forecasting, work: Work) -> Scores | None:
        """Write and score a forecast shard by shard."""
        assert isinstance(self.sales, ShardedPanel)
        history = forecasting.survey.sums
        table = self._table(history.periods)
        return self._add(history, record_shards(self.run, self.sales, forecasting, table, work))

    def _table(self, origin: int) -> Path:
        return self.run.forecast_path(origin if origin < self.panel.periods else None)

    def _add(self, history: Panel, pieces: Sequence[Tree]) -> Scores | None:
        for piece in pieces:
            self._steps += piece["steps"]
            self._step_seconds.update(piece["seconds"])
        if history.periods == self.panel.periods:
            self._note([table for piece in pieces for table in piece["findings"]])
            if tables := [one for piece in pieces if (one := piece["elasticities"]) is not None]:
                exports.write_csv(pl.concat(tables), self.run.path / ELASTICITIES, self.panel)
            return None

        def scores(who: str) -> Scores:
            levels = map(str, history.hierarchy.numbers)
            return fold_scores(
                history, [[p[who][n] for p in pieces if n in p[who]] for n in levels]
            )

        self._folds.append((scores("model"), scores("naive")))
        return self._folds[-1][0]

    def _note(self, findings: list[pl.DataFrame]) -> None:
        if sum(table.height for table in findings):
            table = pl.concat(findings).sort(pl.col("finding").cast(_FINDINGS), maintain_order=True)
            exports.write_csv(table, self.run.path / "screened.csv", self.panel)
            self.run.update(screened=in_words(table))

    def conclude(self, fitted: Fitted | None, store: bool = True) -> None:
        """Write the files that do not grow with the data: scores, steps, model and manifest."""
        panel, path = self.panel, self.run.path
        with self.timing("write"):
            storage.write_json(beside_benchmark(self._folds, panel), path / "scores.json")
            exports.write_reading(panel, path)
            if self.curves:
                exports.write_csv(pl.concat(self.curves), path / "curves.csv", panel)
            if fitted is not None:
                self._write_steps(fitted)
            if fitted is not None and store:
                save_model(fitted, Expectation.from_panel(panel), path / "model")
                if (gains := importance(fitted)).height:
                    exports.write_csv(gains, path / "importance.csv", panel)
        data = {
            "summary": repr(panel),
            "horizon": panel.horizon,
            "fingerprint": self.sales.fingerprint,
        }
        self.run.update(
            data=data | {"synthetic": panel.source.synthetic, "notes": panel.source.notes},
            seconds=self.seconds | {"total": sum(self.seconds.values())},
        )

    @property
    def folds(self) -> list[Scores]:
        return [model for model, _ in self._folds]

    def _write_steps(self, fitted: Fitted) -> None:
        nodes = [node for node in fitted.recipe.graph.nodes.values() if node.name in fitted.state]
        weights = {
            node.inputs[role].name: share
            for node in reversed(nodes)  # a step that is combined twice shows its first weight
            if isinstance(node.step, Combiner)
            for role, share in node.step.shares(fitted.state[node.name]).items()
        }
        rows = [
            (node.name, node.step.kind, weights.get(node.name), self._step_seconds.get(node.name))
            for node in nodes
        ]
        schema = {"step": str, "kind": str, "weight": float, "seconds": float}
        table = pl.DataFrame(rows, schema, orient="row").with_row_index("place")
        in_units = pl.col("step").is_in([node.name for node in nodes if node.is_in_units])
        table = table.join(step_scores(self._steps).filter(in_units), "step", "left").sort(
            "place", "level"
        )
        names = {level: self.panel.hierarchy.name(level) for level in self.panel.hierarchy.numbers}
        level_name = pl.col("level").replace_strict(names, default=None, return_dtype=pl.String)
        table = table.select(
            "step",
            "kind",
            "level",
            level_name.alias("level_name"),
            "wrmsse",
            "wspl",
            "weight",
            "seconds",
        ).with_columns(pl.selectors.float().round(4))
        exports.write_csv(table, self.run.path / "steps.csv", self.panel)
        self.run.save_table(table, STEPS)
