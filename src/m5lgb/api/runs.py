"""A finished run: its scores and forecasts, and what the commands can do with it."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from m5lgb.api.backtests import Backtest, backtest_of
from m5lgb.api.inputs import (
    horizon_asked,
    panel_of,
    paths_and_frames,
)
from m5lgb.api.models import Model
from m5lgb.api.outputs import Result, figure, in_own_terms, scores_in_brief
from m5lgb.commands import export, predict, report, review, stock
from m5lgb.commands.job import PlanJob, up_to_date
from m5lgb.commands.newer_sales import trained_run
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.joint_paths import node_paths
from m5lgb.planning.nodes import find_node, members
from m5lgb.runs import folder
from m5lgb.runs.driver_files import node_drivers, nodes_of
from m5lgb.runs.finding import find_run, with_folds
from m5lgb.runs.folder import EXCEPTIONS, ORDERS
from m5lgb.runs.parts import piece_with
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.ui.progress import OneLine
from m5lgb.ui.words import review_sentences

_MOST_PATH_ROWS = 50_000_000  # some gigabytes as a frame


class Run:
    """A finished run, from its folder, its MLflow run id or a `models:/` URI.

    Args:
        reference: The folder, id or URI.
        tracking: Where MLflow keeps its runs, as in `{"uri": "sqlite:///mlflow.db"}`.
    """

    def __init__(self, reference: str | Path, tracking: Mapping[str, Any] | None = None) -> None:
        self._tracking = TrackingSettings.parse(tracking or {}, "tracking")
        self._opened = find_run(str(reference), self._tracking.uri)

    def current(self, as_of: date | str | None = None) -> "Run":
        """Return the newest run of this run's plan, which `orders`, `export` and `view` use.

        Args:
            as_of: A date, for the last run with no sales after it.
        """
        state = PlanJob.parse(self._job_values(as_of=as_of)).current()
        return Run(state.run.path, self._tracking.plain())

    def __repr__(self) -> str:
        scores = scores_in_brief(self.wrmsse, self.wspl)
        return f"<Run {self._opened.name}: {scores}; in {self._opened.address}>"

    @property
    def path(self) -> Path:
        """The run folder."""
        return self._opened.path

    @property
    def id(self) -> str | None:
        """The run's id in MLflow, if it was logged."""
        return (self._opened.manifest.get("mlflow") or {}).get("run_id")

    @property
    def wrmsse(self) -> float | None:
        """The error of the means, averaged over the backtests."""
        return self._opened.backtests["wrmsse"]  # type: ignore[no-any-return]

    @property
    def wspl(self) -> float | None:
        """The error of the quantiles, averaged over the backtests."""
        return self._opened.backtests["wspl"]  # type: ignore[no-any-return]

    @property
    def model(self) -> Model:
        """The fitted recipe behind the forecast."""
        trained = trained_run(self._opened)
        return Model(trained.fitted, trained.expects)

    @property
    def backtest(self) -> Backtest:
        """The forecasts and scores of its folds."""
        run = with_folds(self._opened, self._tracking.uri).backtested
        if run is None or not run.origins:
            raise InputError(f"{self.path} has no backtests. Train with folds=1 or more.")
        return backtest_of(run.panel, run.scores, {at: run.forecast(at) for at in run.origins})

    def forecast(self, *, own_names: bool = False) -> pl.DataFrame:
        """Return the final forecast, as in `forecast.parquet`.

        Args:
            own_names: Leave out the sums, and give the columns the names and types of the table
                that was read.
        """
        run = self._with_changes()
        table = run.scan_forecast().collect()
        return in_own_terms(table, run.outline) if own_names else table

    def plot(self, **keys: object) -> Any:
        """Return a Plotly figure of one series or sum, with the run's backtests and its forecast.

        Args:
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        run = piece_with(self._with_changes(), keys)
        folds = [(origin, run.forecast(origin)) for origin in run.origins]
        return figure(run.panel, keys, [*folds, (run.panel.periods, run.forecast())])

    def drivers(self, **keys: object) -> pl.DataFrame:
        """Return the units that level, season, weekday and the other drivers add to a forecast.

        Args:
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        run = piece_with(self._with_changes(), keys)
        return node_drivers(run, find_node(nodes_of(run), keys))

    def paths(self, count: int = 1000, **keys: object) -> pl.DataFrame:
        """Return equally likely paths of demand: `path`, the keys, `date` and `units`.

        They follow the distributions that orders are made from, and are the same at every call.
        Add up any rows within each path to get the distribution of that total.

        Args:
            count: How many paths.
            keys: A value for each key or attribute that names the series or sum. Each of its
                series gets rows. With none, all series do.
        """
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"count must be a whole number of 1 or more; got {count!r}.")
        run = self._with_changes()
        panel = run.panel
        rows = np.sort(members(panel, node := find_node(panel, keys)))
        if count * len(rows) * panel.horizon > _MOST_PATH_ROWS:
            raise InputError(
                f"{count:,} paths of {len(rows):,} series are over {_MOST_PATH_ROWS:,} rows. "
                "Ask for fewer paths, or name a smaller group by its keys."
            )
        units = node_paths(panel, run.forecast(), node, rows, count).T.ravel()
        series = panel.series.select(panel.keys)[rows]
        path, amount = (name + "_" * (name in panel.keys) for name in ("path", "units"))
        table = pl.DataFrame({path: np.arange(count)})
        for part in (series, pl.DataFrame({"date": panel.dates[panel.periods :]})):
            table = table.join(part, how="cross", maintain_order="left_right")
        return table.with_columns(pl.Series(amount, units))

    def predict(
        self,
        data: Panel | None = None,
        *,
        future: Any = None,
        overrides: Any = None,
        more_overrides: Any = None,
        **settings: Any,
    ) -> "Run":
        """Return a new run, from newer sales or from this run's with other plans or overrides.

        Args:
            data: Newer sales from `read`; by default the run's own.
            future: A path or frame of other plans for the run's own sales.
            overrides: A path or frame of your changes to the forecast, in place of the run's.
            more_overrides: Such a table, on top of the run's.
            settings: Those of the `predict` command.
        """
        paths, frames = paths_and_frames(
            future=future, overrides=overrides, more_overrides=more_overrides
        )
        if data is not None and future is not None:
            raise InputError("Give the plans for newer sales to read(..., future=).")
        if "future" in paths:
            paths["data"] = {"future": paths.pop("future")}
        job = predict.PredictJob.parse(self._job_values(**settings | paths))
        with OneLine() as progress:
            new = predict.run(job, progress, None if data is None else self._newer(data), **frames)
        return Run(new.path, job.tracking.plain())

    def review(self, data: Panel) -> Result:
        """Compare the forecast with what has sold since. The result's table is the exceptions.

        Args:
            data: Newer sales from `read`, which cover some of the forecast's periods.
        """
        with OneLine() as progress:
            run = review.run(review.ReviewJob.parse(self._job_values()), progress, panel_of(data))
        details = run.document("review.json") or {}
        summary, table = " ".join(review_sentences(details)), pl.DataFrame(run.table(EXCEPTIONS))
        return Result(summary, table, details, self.path / "report.html")

    def orders(
        self, positions: Any = None, deliveries: Any = None, **settings: Any
    ) -> pl.DataFrame:
        """Return what the plan should order. It also writes the files of the `stock` command.

        Args:
            positions: A path or frame of the keys, with the stock and each series' own terms.
            deliveries: A path or frame of the orders under way: the keys, date and quantity.
            settings: Those of the `stock` command.
        """
        paths, frames = paths_and_frames(positions=positions, deliveries=deliveries)
        job = stock.StockJob.parse(self._job_values(**settings | paths))
        with OneLine() as progress:
            return pl.DataFrame(stock.run(job, progress, **frames).table(ORDERS))

    def export(self, to: str | Path, as_of: date | str | None = None) -> dict[str, int]:
        """Write the plan's forecast and orders to a database or folder, and count their rows.

        Args:
            to: A database's URL, or a folder, local or remote.
            as_of: A date or `"this"`, for an earlier week of the plan.
        """
        job = export.ExportJob.parse(self._job_values(to=to, as_of=as_of))
        with OneLine() as progress:
            return export.run(job, progress)[1]

    def report(self) -> Path:
        """Write `report.html` in the run folder, and return its path."""
        with OneLine() as progress:
            return report.run(report.ReportJob.parse(self._job_values()), progress)

    def _with_changes(self) -> folder.Run:
        """Return the folder with all changes that were saved since, or else MLflow's copy of it."""
        return with_folds(up_to_date(self._opened, self._tracking), self._tracking.uri)

    def _job_values(self, **settings: Any) -> dict[str, Any]:
        return {"tracking": self._tracking, **settings, "run": str(self.path)}

    def _newer(self, data: Panel) -> Panel:
        """Return newer sales with the horizon of this run's model."""
        horizon = trained_run(self._opened).expects.horizon
        if horizon_asked(panel_of(data)) not in (None, horizon):
            raise InputError(f"This run forecasts {horizon} periods. Read with no horizon.")
        return data
