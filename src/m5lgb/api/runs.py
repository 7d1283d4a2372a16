"""Run folders, made and used as the commands do."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from m5lgb.api.backtests import Backtest, backtest_of
from m5lgb.api.inputs import (
    RecipeLike,
    horizon_asked,
    name_of,
    panel_of,
    paths_and_frames,
    recipe_of,
)
from m5lgb.api.models import Model
from m5lgb.api.outputs import Result, figure, in_own_terms, scores_in_brief
from m5lgb.commands import blend as blending
from m5lgb.commands import export, predict, report, review, stock
from m5lgb.commands import train as training
from m5lgb.commands import update as updating
from m5lgb.commands.blend import BlendJob
from m5lgb.commands.job import PlanJob, up_to_date
from m5lgb.commands.newer_sales import settings_of, trained_run
from m5lgb.commands.train import TrainJob
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import Folds
from m5lgb.inventory.joint_paths import node_paths
from m5lgb.planning.nodes import find_node, members
from m5lgb.runs import folder
from m5lgb.runs.driver_files import node_drivers, nodes_of
from m5lgb.runs.folder import EXCEPTIONS, ORDERS
from m5lgb.runs.parts import piece_with
from m5lgb.runs.tracking import Tracker, TrackingSettings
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
        self._opened = Tracker(self._tracking).find(str(reference))

    @property
    def _run(self) -> folder.Run:
        """The folder, with any changes that have been saved since it was opened."""
        return up_to_date(self._opened, self._tracking)

    @property
    def _whole(self) -> folder.Run:
        """The folder or, if that is gone, the forecasts and sales that MLflow holds."""
        return Tracker(self._tracking).with_folds(self._run)

    def current(self, as_of: date | str | None = None) -> "Run":
        """Return the newest run of this run's plan, which `orders`, `export` and `view` use.

        Args:
            as_of: A date, for the last run with no sales after it.
        """
        state = PlanJob.parse(self._job_values(as_of=as_of)).current()
        return Run(state.run.path, self._tracking.plain())

    def __repr__(self) -> str:
        scores = scores_in_brief(self.wrmsse, self.wspl)
        return f"<Run {self._run.name}: {scores}; in {self._run.address}>"

    @property
    def path(self) -> Path:
        """The run folder."""
        return self._opened.path

    @property
    def id(self) -> str | None:
        """The run's id in MLflow, if it was logged."""
        return (self._run.manifest.get("mlflow") or {}).get("run_id")

    @property
    def wrmsse(self) -> float | None:
        """The error of the means, averaged over the backtests."""
        return self._run.backtests["wrmsse"]  # type: ignore[no-any-return]

    @property
    def wspl(self) -> float | None:
        """The error of the quantiles, averaged over the backtests."""
        return self._run.backtests["wspl"]  # type: ignore[no-any-return]

    @property
    def model(self) -> Model:
        """The fitted recipe behind the forecast."""
        trained = trained_run(self._run)
        return Model(trained.fitted, trained.expects)

    @property
    def backtest(self) -> Backtest:
        """The forecasts and scores of its folds."""
        if (run := self._whole.backtested) is None or not run.origins:
            raise InputError(f"{self.path} has no backtests. Train with folds=1 or more.")
        return backtest_of(run.panel, run.scores, {at: run.forecast(at) for at in run.origins})

    def forecast(self, *, own_names: bool = False) -> pl.DataFrame:
        """Return the final forecast, as in `forecast.parquet`.

        Args:
            own_names: Leave out the sums, and give the columns the names and types of the table
                that was read.
        """
        run = self._whole
        table = run.scan_forecast().collect()
        return in_own_terms(table, run.outline) if own_names else table

    def plot(self, **keys: object) -> Any:
        """Return a Plotly figure of one series or sum, with the run's backtests and its forecast.

        Args:
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        run = piece_with(self._whole, keys)
        folds = [(origin, run.forecast(origin)) for origin in run.origins]
        return figure(run.panel, keys, [*folds, (run.panel.periods, run.forecast())])

    def drivers(self, **keys: object) -> pl.DataFrame:
        """Return the units that level, season, weekday and the other drivers add to a forecast.

        Args:
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        run = piece_with(self._whole, keys)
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
        run = self._whole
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

    def _job_values(self, **settings: Any) -> dict[str, Any]:
        return {"tracking": self._tracking, **settings, "run": str(self.path)}

    def _newer(self, data: Panel) -> Panel:
        """Return newer sales with the horizon of this run's model."""
        horizon = trained_run(self._opened).expects.horizon
        if horizon_asked(panel_of(data)) not in (None, horizon):
            raise InputError(f"This run forecasts {horizon} periods. Read with no horizon.")
        return data


def update(
    run: Run | str | Path,
    data: Any = None,
    *,
    positions: Any = None,
    deliveries: Any = None,
    overrides: Any = None,
    more_overrides: Any = None,
    **settings: Any,
) -> Run:
    """Do the week's work in one call: review, forecast, train again if that is due, and order.

    Args:
        run: Any run of the plan: a `Run`, a folder or an MLflow run id.
        data: The latest sales: a path or frame, which is read as the plan read the last one; or
            sales from `read`; or a mapping of the settings under `data.`. By default the last file.
        positions: A path or frame of today's stock, for the orders.
        deliveries: A path or frame of the orders under way.
        overrides: A path or frame of your changes to the forecast, in place of the plan's.
        more_overrides: Such a table, on top of the plan's.
        settings: Those of the `update` command, such as `keep=4`.
    """
    run = run if isinstance(run, Run) else Run(run, settings.get("tracking"))
    sales = run._newer(data) if isinstance(data, Panel) else None
    paths, frames = paths_and_frames(
        sales=None if isinstance(data, Panel | Mapping) else data,
        positions=positions,
        deliveries=deliveries,
        overrides=overrides,
        more_overrides=more_overrides,
    )
    changes = data if isinstance(data, Mapping) else {}
    paths["data"] = {"path": str(data)} if paths.pop("sales", None) else changes
    job = updating.UpdateJob.parse(run._job_values(**settings | paths))
    with OneLine() as progress:
        result = updating.run(job, progress, sales, frames)
    return Run(result.run.path, job.tracking.plain())


def train(model: RecipeLike, data: Panel, folds: int = 4, **settings: Any) -> Run:
    """Backtest, fit and forecast into a run folder, and log it to MLflow.

    Args:
        model: A recipe, or its name.
        data: Sales from `read`.
        folds: How many backtests to run, one horizon apart. 0 runs none.
        settings: Those of the `train` command that belong to neither the data nor the recipe.
            `origins`, `step` and `gap` place the folds, as in `backtest`.
    """
    values = job_values(model, data, folds, settings)
    job = TrainJob.parse(values | values["model"].budget_settings)
    with OneLine() as progress:
        run = training.run(job, progress, name_of(model), data)
    return Run(run.path, job.tracking.plain())


def blend(runs: Sequence[Run | str | Path], **settings: Any) -> Run:
    """Blend finished runs into a new one.

    Args:
        runs: Two or more, each a `Run`, a folder or an MLflow run id.
        settings: Those of the `blend` command, such as `method="fitted"`.
    """
    job = BlendJob.parse(with_runs(runs, settings))
    with OneLine() as progress:
        run = blending.run(job, progress)
    return Run(run.path, job.tracking.plain())


def job_values(
    model: RecipeLike, data: Panel, folds: int, settings: Mapping[str, Any]
) -> dict[str, Any]:
    own = {"model": recipe_of(model), "data": settings_of(panel_of(data))}
    cv = {name: value for name, value in settings.items() if name in Folds.model_fields}
    own |= {"horizon": data.horizon, "cv": cv | {"folds": folds}}  # type: ignore[dict-item]
    if clash := sorted(settings.keys() & {*own, "budget"}):
        raise InputError(
            f"{clash[0]} cannot be set here. Give it to read() or recipe(), or set folds=, "
            "origins=, step= or gap=."
        )
    return {name: value for name, value in settings.items() if name not in cv} | own


def with_runs(runs: Sequence[Run | str | Path], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a job's settings. By default it is tracked where the first `Run` was."""
    if isinstance(runs, Run | str | Path):
        raise InputError("Give the runs as a list, as in [one, other].")
    tracked = [{"tracking": run._tracking} for run in runs if isinstance(run, Run)]
    return {**next(iter(tracked), {}), **settings, "runs": list(map(reference_to, runs))}


def reference_to(run: Run | str | Path) -> str:
    return str(run.path if isinstance(run, Run) else run)
