"""Whether a plan's model is due to be trained again, and training it as before."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, Literal

from m5lgb.commands.job import Listener
from m5lgb.commands.remembering import Sales
from m5lgb.commands.train import TrainJob, train
from m5lgb.commands.workspace import Workspace
from m5lgb.data.shards import ShardedPanel
from m5lgb.data.storage import digest
from m5lgb.evaluation.folds import Folds
from m5lgb.planning.review import Review
from m5lgb.runs.folder import Run
from m5lgb.runs.writing import AlreadyDoneError

Retrain = Literal["auto", "always", "never"]
_KEPT_SETTINGS = ("budget", "budget_note", "shards", "sample")  # which a new model keeps


def reason_to_train(
    retrain: Retrain, oldest_days: int, review: Review | None, trained: Run, sales: Sales
) -> str | None:
    """Return why the model is trained again, if it is."""
    like = sales.like if isinstance(sales, ShardedPanel) else sales
    day, learned = like.last_date, trained.manifest["data"]["fingerprint"]
    if retrain == "never" or sales.fingerprint == learned:
        return None
    if retrain == "always":
        return "it was asked for."
    if trained.last_date == day:
        is_corrected = trained.has_data and _units(sales) != _units(
            trained.sharded or trained.panel
        )
        return "the sales that it learned from have been corrected." if is_corrected else None
    if review and review["retrain"]:
        return str(review["advice"]).removeprefix("Retrain: ")
    age = (day - trained.last_date).days
    return f"it had seen no sales of the last {age} days." if age >= oldest_days else None


def _units(sales: Sales) -> str:
    """Return a digest of the units sold, which no plan or successor changes."""
    panels = (one.load() for one in sales.shards) if isinstance(sales, ShardedPanel) else [sales]
    return digest([digest(one.sales[one.listed < one.periods]) for one in panels])


def _folds_again(old: Run, sales: Sales) -> Folds:
    """Return the old run's folds. Given origins move on, to lie as far before the last sales."""
    cv, like = old.cv, sales.like if isinstance(sales, ShardedPanel) else sales
    if not cv.origins:
        return cv.replace(folds=len(old.origins))
    grown = like.periods - 1 - like.period_on(old.last_date)
    days = (date.fromisoformat(fold["date"]) for fold in old.scores["folds"])
    moved = (like.period_on(day) + 1 + grown for day in days)
    labels = [f"d_{origin}" for origin in moved if origin >= old.expects.horizon + cv.gap]
    return cv.replace(origins=labels or None, folds=0)


def train_again(
    old: Run,
    sales: Sales,
    folder: Path,
    settings: Mapping[str, Any],
    listener: Listener,
    workspace: Workspace,
) -> Run:
    """Return a model with the old one's recipe, folds and horizon, and these other `settings`."""
    kept = {name: old.config[name] for name in _KEPT_SETTINGS if name in old.config}
    kept |= {"model": old.recipe, "cv": _folds_again(old, sales), "horizon": old.expects.horizon}
    job = TrainJob.parse({**kept, **settings, "output": folder})
    sales = sales if isinstance(sales, ShardedPanel) else sales.cut(None, old.expects.horizon)
    with suppress(AlreadyDoneError):
        train(job, sales, old.name, listener, workspace)
    return Run.open(folder)
