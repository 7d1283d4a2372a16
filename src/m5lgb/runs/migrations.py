"""Opening what an earlier format stored.

Format 1 kept coefficients in lists, in the order of its code, and kept no calendar effects. The
names below record that order, so they must never change.
"""

from m5lgb.data.frequency import Frequency
from m5lgb.data.storage import Tree
from m5lgb.models.base import Fitted
from m5lgb.models.boosted.model import LightGBM
from m5lgb.models.combine.steps import named_parts
from m5lgb.models.layers.negative_binomial import NegativeBinomial
from m5lgb.models.statistical.level_regression import LevelRegression

_SPREAD_SIGNALS = (
    "intercept",
    "log mean",
    "log mean squared",
    "log lead",
    "log lead x missed sales",
    "dispersion in quarter",
    "dispersion in year",
    "missed sales",
    "first missed sales",
    "drift",
    "extra zeros in quarter",
    "extra zeros in year",
    "size of last week's change",
    "unknown in quarter",
    "forecast change",
    "size of forecast change",
)


def from_format_1(fitted: Fitted, frequency: Frequency) -> None:
    """Bring a model that has just been loaded to format 2, in place.

    With no calendar stored, it goes on estimating one from each history that it is given.
    """
    for part in named_parts(fitted.forecaster, fitted.state):
        model, state = part.model, part.state
        if isinstance(model, LightGBM | LevelRegression):
            state["calendar"] = None
        if isinstance(model, LevelRegression):
            by_signal = map(list, zip(*state["coefficients"], strict=True))
            names = _level_signals(model, frequency)
            state["coefficients"] = dict(zip(names, by_signal, strict=True))
        if isinstance(model, NegativeBinomial):
            state["errors"] = {level: _spread(rows) for level, rows in state["errors"].items()}


def _level_signals(model: LevelRegression, frequency: Frequency) -> list[str]:
    spans = sorted(set(map(frequency.periods, model.span_days)))
    sizes = [f"size of mean {n}" for n in spans[1::2] if model.asymmetric]
    daily = ["same weekday", "same day of month"] if frequency is Frequency.DAILY else []
    return [*(f"mean {n}" for n in spans), *sizes, "drift", "last year", *daily]


def _spread(rows: list[list[float]]) -> Tree:
    columns = (dict(zip(_SPREAD_SIGNALS, own, strict=True)) for own in zip(*rows, strict=True))
    return dict(zip(("dispersion", "empty shelf"), columns, strict=True))
