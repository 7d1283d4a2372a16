"""One node's forecast as lines that add up to it. docs/drivers.md says what each one means."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.planning.nodes import members

_ORDER = (
    "level",
    "season",
    "weekday",
    "holiday",
    "price",
    "promotion",
    "other",
    "closure",
    "overrides",
)


def driver_table(
    history: Panel,
    node: int,
    lines: Mapping[str, Floats] | None,
    model: Floats,
    plan: Floats | None = None,
) -> pl.DataFrame:
    """Return a table of `date`, the drivers that apply, and `mean`.

    `lines` are the model's for every series, and without them the whole forecast is the level.
    `model` is the node's forecast, and `plan` the same after any overrides.
    """
    rows, ahead = members(history, node), slice(history.horizon)
    units = {n: line[rows, ahead].sum(axis=0, dtype=float) for n, line in (lines or {}).items()}
    units["level"] = model - np.sum(list(units.values()), axis=0)
    if plan is not None:
        units["overrides"] = units.get("overrides", 0) + (plan - model)
    columns = {name: units[name] for name in _ORDER if name in units}
    mean = model if plan is None else plan
    return pl.DataFrame({"date": history.dates[history.periods :], **columns, "mean": mean})
