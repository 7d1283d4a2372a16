"""Where a new week's run goes, and what a killed `update` has left there."""

import re
from datetime import date
from itertools import count
from pathlib import Path

from m5lgb.commands.predict import Prediction
from m5lgb.commands.remembering import Sales
from m5lgb.data import copies
from m5lgb.runs.folder import Run, is_run
from m5lgb.runs.plan.plan import Plan
from m5lgb.runs.writing import locked


def folder_for_week(plan: Plan, source: Run, day: date, sales: Sales) -> Path:
    """Return a new folder beside the source, or one that a killed update began for these sales."""
    stem = re.sub(r"(-\d{4}-\d\d-\d\d(-\d+)?)?(-edit-\d+)?$", "", source.path.resolve().name)
    beside = source.path.resolve().parent if source.path.name in ("", "..") else source.path.parent
    taken = {plan.folder(week.place) for week in plan.weeks()}
    folders = (beside / f"{stem}-{day}{f'-{n}' * (n > 1)}" for n in count(1))
    return next(
        one for one in folders if one.resolve() not in taken and _is_free(one, source, sales)
    )


def _is_free(folder: Path, source: Run, sales: Sales) -> bool:
    if not is_run(folder):
        return not copies.exists(folder) or not any(folder.glob("[!.]*"))
    identity = Run(folder).manifest["identity"]
    return (identity.get("run"), identity["data"]) == (source.stamp, sales.fingerprint)


def is_left_for(folder: Path, prediction: Prediction) -> bool:
    """Return whether a folder holds this very forecast, finished. An unfinished one is removed."""
    if not is_run(folder):
        return False
    manifest = Run(folder).manifest
    wanted = {"data": prediction.sales.fingerprint, "trained": prediction.trained.stamp}
    is_same = wanted.items() <= manifest["identity"].items()
    if is_same and manifest["status"] != "finished":
        with locked(folder):
            copies.remove(folder)
    return bool(is_same and manifest["status"] == "finished")
