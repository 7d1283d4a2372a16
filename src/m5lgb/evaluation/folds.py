"""The folds of a backtest: where their origins lie, and what a model may see at each."""

import re
from datetime import date
from typing import Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from m5lgb.data.panel import Panel
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.settings import Settings


class Folds(Settings):
    """The settings under `cv`."""

    folds: NonNegativeInt = 4
    origins: tuple[date | str, ...] | None = Field(None, min_length=1)
    step: PositiveInt | None = None
    gap: NonNegativeInt = 0

    @model_validator(mode="after")
    def _is_placed_once(self) -> Self:
        if self.origins and self.step:
            raise ValueError("origins and step both place the folds. Remove one of them.")
        return self

    def windows(self, panel: Panel) -> list[Window]:
        """Return each fold's window, oldest first."""
        return [Window(panel, origin, gap=self.gap) for origin in origins(panel, self)]


def most_folds(panel: Panel, step: int | None = None, gap: int = 0) -> int:
    """Return how many folds the history allows, with one horizon left to learn from."""
    return max((panel.periods - 2 * panel.horizon - gap) // (step or panel.horizon) + 1, 0)


def origins(panel: Panel, cv: Folds) -> list[int]:
    """Return the number of periods before each fold's horizon, oldest first.

    Unless they are given, they lie `step` apart, and the last fold ends with the history.
    """
    if cv.origins:
        return sorted({_given_origin(panel, str(given), cv.gap) for given in cv.origins})
    step, unit = cv.step or panel.horizon, panel.frequency.unit
    if cv.folds > (most := most_folds(panel, step, cv.gap)):
        needed = (cv.folds - 1) * step + 2 * panel.horizon + cv.gap
        raise InputError(
            f"The data has {panel.periods} {unit}s of history, but {cv.folds} folds of "
            f"{panel.horizon} {unit}s need {needed}. Set cv.folds={most} or a shorter horizon=."
        )
    return [panel.periods - panel.horizon - back * step for back in reversed(range(cv.folds))]


def _given_origin(panel: Panel, given: str, gap: int) -> int:
    try:
        label = re.fullmatch(r"d_(\d+)", given)
        origin = int(label[1]) if label else panel.period_on(date.fromisoformat(given)) + 1
    except ValueError:
        raise InputError(
            f"cv.origins has {given}, which is not a date. Write 2016-04-24, or d_1913."
        ) from None
    first, last = panel.horizon + gap, panel.periods - panel.horizon
    if first > last:
        raise InputError("The history is too short for a fold. Set a shorter horizon= or cv.gap=.")
    if not first <= origin <= last:
        raise InputError(
            f"cv.origins has {given}, but a fold needs a horizon of sales on each side. Choose "
            f"from {panel.dates[first - 1]} (d_{first}) to {panel.dates[last - 1]} (d_{last})."
        )
    return origin
