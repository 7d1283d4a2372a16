"""Making runs as the commands do: `train`, `blend` and `update`."""

from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from m5lgb.api.inputs import (
    RecipeLike,
    name_of,
    panel_of,
    paths_and_frames,
    recipe_of,
)
from m5lgb.api.runs import Run
from m5lgb.commands import blend as blending
from m5lgb.commands import train as training
from m5lgb.commands import update as updating
from m5lgb.commands.blend import BlendJob
from m5lgb.commands.newer_sales import settings_of
from m5lgb.commands.train import TrainJob
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import Folds
from m5lgb.ui.progress import OneLine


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
    if not isinstance(run, Run | str | PurePath):
        raise InputError(f"Expected a run; got a {type(run).__name__}. m5lgb.train makes one.")
    return str(run.path if isinstance(run, Run) else run)
