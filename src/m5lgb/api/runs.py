"""Run folders, made and used as the commands do."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.api.backtests import Backtest, backtest_of
from m5lgb.api.inputs import (
    Recipe,
    forecaster_of,
    horizon_asked,
    name_of,
    panel_of,
    settings_of,
    table_or_path,
)
from m5lgb.api.models import Model
from m5lgb.api.outputs import Result, figure, in_own_terms, scores_in_brief
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.jobs import blending, predicting, reporting, reviewing, stocking, training
from m5lgb.jobs.blending import BlendJob
from m5lgb.jobs.predicting import PredictJob, data_settings, trained_run, with_plans
from m5lgb.jobs.stocking import StockJob
from m5lgb.jobs.training import TrainJob
from m5lgb.jobs.workspace import Workspace
from m5lgb.locations import Url, location
from m5lgb.planning.nodes import find_node
from m5lgb.reporting.progress import OneLine
from m5lgb.reporting.words import review_sentences
from m5lgb.runs import delivery, folder
from m5lgb.runs.driver_files import node_drivers, nodes_of
from m5lgb.runs.folder import EXCEPTIONS, ORDERS
from m5lgb.runs.parts import piece_with
from m5lgb.runs.tracking import Tracker, TrackingSettings


class Run:
    """A finished run, from its folder, its MLflow run id or a `models:/` URI.

    Args:
        reference: The folder, id or URI.
        tracking: Where MLflow keeps its runs, as in `{"uri": "sqlite:///mlflow.db"}`.
    """

    def __init__(self, reference: str | Path, tracking: Mapping[str, Any] | None = None) -> None:
        self._tracking = TrackingSettings.parse(tracking or {}, "tracking")
        self._run = Tracker(self._tracking).find(str(reference))

    def __repr__(self) -> str:
        scores = scores_in_brief(self.wrmsse, self.wspl)
        return f"<Run {self._run.name}: {scores}; in {self._run.address}>"

    @property
    def path(self) -> Path:
        """The run folder."""
        return self._run.path

    @property
    def id(self) -> str | None:
        """In MLflow, if it was logged."""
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
        if (run := self._run.backtested) is None or not run.origins:
            raise InputError(f"{self.path} has no backtests. Train with folds=1 or more.")
        return backtest_of(run.panel, run.scores, {at: run.forecast(at) for at in run.origins})

    def forecast(self, *, own_names: bool = False) -> pl.DataFrame:
        """The final forecast, as in `forecast.parquet`.

        Args:
            own_names: Leave out the sums, and give the columns the names and types of the table
                that was read.
        """
        panel = self._run.outline
        table = self._run.scan_forecast().collect()
        return in_own_terms(table, panel) if own_names else table

    def plot(self, **keys: object) -> Any:
        """A Plotly figure of one series or sum, with the run's own backtests and its forecast.

        Args:
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        run = piece_with(self._run, keys)
        folds = [(origin, run.forecast(origin)) for origin in run.origins]
        return figure(run.panel, keys, [*folds, (run.panel.periods, run.forecast())])

    def drivers(self, **keys: object) -> pl.DataFrame:
        """One series' or sum's forecast as level, season, weekday... in units that add up to it.

        Args:
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        run = piece_with(self._run, keys)
        return node_drivers(run, find_node(nodes_of(run), keys))

    def predict(
        self,
        data: Panel | None = None,
        *,
        future: Any = None,
        overrides: Any = None,
        more_overrides: Any = None,
        **settings: Any,
    ) -> "Run":
        """A new run: from newer sales, or from its own with other plans or your overrides.

        Args:
            data: Newer sales from `read`; by default the run's own.
            future: A path or frame of other plans for the run's own sales.
            overrides: A path or frame of your changes to the forecast, in place of the run's.
            more_overrides: Such a table, on top of the run's.
            settings: Those of the `predict` command.
        """
        run, plans, changes = self._run, table_or_path(future), table_or_path(overrides)
        given = {"tracking": self._tracking, **settings, "run": str(self.path)}
        tables = {"overrides": changes, "more_overrides": table_or_path(more_overrides)}
        job = PredictJob.parse(
            given | {n: t for n, t in tables.items() if isinstance(t, Path | Url)}
        )
        if data is None:
            reading = data_settings(run, {"future": plans} if isinstance(plans, Path | Url) else {})
        elif plans is not None:
            raise InputError("Give the plans for newer sales to read(..., future=).")
        else:
            reading, horizon = settings_of(panel_of(data)), trained_run(run).expects.horizon
            if horizon_asked(data) not in (None, horizon):
                raise InputError(f"This run forecasts {horizon} periods. Read with no horizon.")
        with OneLine() as progress, Workspace(job.engine, job.output) as workspace:
            sales = with_plans(run, plans, reading, workspace) if data is None else data
            new = predicting.predict(
                job,
                run,
                sales,
                reading,
                progress,
                changes,
                0,
                workspace,
                more_overrides=tables["more_overrides"],
            )
        return Run(new.path, job.tracking.plain())

    def review(self, data: Panel) -> Result:
        """The forecast against what has sold since. The result's table is the exceptions.

        Args:
            data: Newer sales from `read`, which cover some of the forecast's periods.
        """
        review = reviewing.review_run(self._run, panel_of(data), Tracker(self._tracking))
        summary = " ".join(review_sentences(review))
        return Result(summary, self._table(EXCEPTIONS), review, self.path / "report.html")

    def orders(
        self, positions: Any = None, deliveries: Any = None, **settings: Any
    ) -> pl.DataFrame:
        """What to order. It also writes the files of the `stock` command.

        Args:
            positions: A path or frame of the keys, with the stock and each series' own terms.
            deliveries: A path or frame of the orders under way: the keys, date and quantity.
            settings: Those of the `stock` command.
        """
        tables = {"positions": table_or_path(positions), "deliveries": table_or_path(deliveries)}
        frames = {name: own for name, own in tables.items() if isinstance(own, pl.DataFrame)}
        paths = {name: own for name, own in tables.items() if name not in frames}
        job = StockJob.parse(
            {"tracking": self._tracking, **settings, **paths, "run": str(self.path)}
        )
        stocking.stock(job, self._run, **frames)
        return self._table(ORDERS)

    def export(self, to: str | Path) -> dict[str, int]:
        """Write the forecast and any orders to a database or a folder. Gives each table's rows.

        Args:
            to: A database's URL, or a folder, local or remote.
        """
        return delivery.export(self._run, location(to))

    def report(self) -> Path:
        """Write `report.html` in the run folder, and give its path."""
        return reporting.report(self._run, Tracker(self._tracking))

    def _table(self, name: str) -> pl.DataFrame:
        return pl.DataFrame(self._run.table(name))


def train(model: Recipe, data: Panel, folds: int = 4, **settings: Any) -> Run:
    """Backtest, fit and forecast into a run folder, and log it to MLflow.

    Args:
        model: A recipe, or its name.
        data: Sales from `read`.
        folds: How many backtests to run, one horizon apart. 0 runs none.
        settings: Those of the `train` command that belong to neither the data nor the recipe.
    """
    job = TrainJob.parse(job_values(model, data, folds, settings))
    with OneLine() as progress:
        run = training.train(job, data, name_of(model), progress)
    return Run(run.path, job.tracking.plain())


def blend(runs: Sequence[Run | str | Path], **settings: Any) -> Run:
    """A new run from finished ones.

    Args:
        runs: Two or more, each a `Run`, a folder or an MLflow run id.
        settings: Those of the `blend` command, such as `method="fitted"`.
    """
    job = BlendJob.parse(with_runs(runs, settings))
    with OneLine() as progress:
        run = blending.blend(job, opened(job.runs, job.tracking), progress)
    return Run(run.path, job.tracking.plain())


def job_values(
    model: Recipe, data: Panel, folds: int, settings: Mapping[str, Any]
) -> dict[str, Any]:
    own = {"model": forecaster_of(model), "data": settings_of(panel_of(data))}
    own |= {"horizon": data.horizon, "cv": {"folds": folds}}  # type: ignore[dict-item]
    if clash := sorted(settings.keys() & {*own, "budget"}):
        raise InputError(
            f"{clash[0]} cannot be set here. Give it to read() or recipe(), or set folds=."
        )
    return {**settings, **own}


def with_runs(runs: Sequence[Run | str | Path], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A job's settings. It is tracked where the first `Run` was, unless they say otherwise."""
    if isinstance(runs, Run | str | Path):
        raise InputError("Give the runs as a list, as in [one, other].")
    tracked = [{"tracking": run._tracking} for run in runs if isinstance(run, Run)]
    return {**next(iter(tracked), {}), **settings, "runs": list(map(reference_to, runs))}


def reference_to(run: Run | str | Path) -> str:
    return str(run.path if isinstance(run, Run) else run)


def opened(references: Sequence[str], tracking: TrackingSettings) -> list[folder.Run]:
    return list(map(Tracker(tracking).find, references))
