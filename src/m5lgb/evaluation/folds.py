"""Rolling folds."""

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError


def most_folds(panel: Panel) -> int:
    """Return how many folds the history allows, with one horizon left to learn from."""
    return max(panel.periods // panel.horizon - 1, 0)


def origins(panel: Panel, folds: int) -> list[int]:
    """Return origins one horizon apart, oldest first. The last fold ends with the history."""
    needed, unit = (folds + 1) * panel.horizon, panel.frequency.unit
    if folds and panel.periods < needed:
        raise InputError(
            f"The data has {panel.periods} {unit}s of history, but {folds} folds of "
            f"{panel.horizon} {unit}s need {needed}. "
            f"Set cv.folds={most_folds(panel)} or a shorter horizon=."
        )
    return [panel.periods - back * panel.horizon for back in range(folds, 0, -1)]
