"""Filling a run folder: the steps that train, blend and predict have in common."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from m5lgb.data import storage
from m5lgb.data.panel import Panel
from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scored, Scores, summarise
from m5lgb.models.base import Fitted, Forecaster
from m5lgb.models.benchmarks.naive import QuantileSeasonalNaive, SeasonalNaive
from m5lgb.models.expectation import Expectation
from m5lgb.models.forecast import Forecast
from m5lgb.models.importance import importance
from m5lgb.models.screening.summary import in_words, screened_table
from m5lgb.runs import exports, forecast_table, kaggle
from m5lgb.runs.folder import MODEL_FORECAST, Run, save_model


def seasonal_naive(history: Panel, like: Forecast) -> Forecast:
    """The benchmark beside every result, with the same quantiles as `like`."""
    quantiles = like.probabilities
    model = QuantileSeasonalNaive(quantiles=quantiles) if quantiles else SeasonalNaive()
    return model.fit(history).predict(history)


def beside_benchmark(folds: list[Scores], benchmark: list[Scores], panel: Panel) -> Scores:
    """The content of scores.json."""
    naive = summarise(benchmark)
    naive["folds"] = [{k: v for k, v in fold.items() if k != "levels"} for fold in benchmark]
    return {"synthetic": panel.source.synthetic, **summarise(folds), "seasonal_naive": naive}


class Recording:
    def __init__(self, run: Run, panel: Panel) -> None:
        self.run, self.panel = run, panel
        self.seconds: dict[str, float] = {}
        self._folds: list[Scores] = []
        self._benchmark: list[Scores] = []
        self._submitted: dict[int, Forecast] = {}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0) + time.perf_counter() - start

    def add_fold(self, window: Window, forecast: Forecast) -> Scores:
        with self.timing("score"):
            own = Scored(window, forecast).in_full()
            self.add_scores(own, Scored(window, seasonal_naive(window.history, forecast)).in_full())
        with self.timing("write"):
            forecast_table.write(window.history, forecast, self.run.forecast_path(window.origin))
        if window.origin in kaggle.HALVES:
            self._submitted[window.origin] = forecast
        return own

    def add_scores(self, own: Scores, benchmark: Scores) -> None:
        self._folds.append(own)
        self._benchmark.append(benchmark)

    def note_screening(self, model: Forecaster, forecast: Forecast) -> None:
        self.note_findings(screened_table(model, self.panel, forecast))

    def note_findings(self, table: pl.DataFrame | None) -> None:
        if table is not None and table.height:
            exports.write_csv(table, self.run.path / "screened.csv", self.panel)
            self.run.update(screened=in_words(table))

    def finish(
        self, forecast: Forecast, fitted: Fitted | None, own: Forecast | None = None
    ) -> None:
        """Write the final forecast, the models that made it, the data and the scores.

        `own` is the forecast before any overrides.
        """
        panel, path = self.panel, self.run.path
        with self.timing("write"):
            forecast_table.write(panel, forecast, self.run.forecast_path(), own)
            if own is not None:
                forecast_table.write(panel, own, path / MODEL_FORECAST)
            kaggle.write_submissions(panel, self._submitted | {panel.periods: forecast}, path)
            exports.write_forecast(panel, forecast, path, own)
            self.run.save_panel(panel)
            if fitted is not None:
                self.note_screening(fitted.forecaster, forecast)
        self.conclude(fitted, panel.fingerprint)

    def conclude(self, fitted: Fitted | None, fingerprint: str) -> None:
        """The files that do not grow with the data."""
        panel, path = self.panel, self.run.path
        with self.timing("write"):
            scores = beside_benchmark(self._folds, self._benchmark, panel)
            storage.write_json(scores, path / "scores.json")
            if fitted is not None:
                save_model(fitted, Expectation.of(panel), path / "model")
                if (gains := importance(fitted)).height:
                    exports.write_csv(gains, path / "importance.csv", panel)
        data = {"summary": repr(panel), "horizon": panel.horizon, "fingerprint": fingerprint}
        self.run.update(
            data=data | {"synthetic": panel.source.synthetic, "notes": panel.source.notes},
            seconds=self.seconds | {"total": sum(self.seconds.values())},
        )
