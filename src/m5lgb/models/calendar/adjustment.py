"""Taking the calendar's effects out of the sales, so that a model need only find the level."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from m5lgb.data.aggregate import SHARE_OPEN, at_levels
from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.engines.work import Work
from m5lgb.models.calendar.effects import CalendarEffects

_BATCH = 256  # series whose effects are estimated together
_LEAST_FACTOR = 0.3  # below this a period tells too little of the level, and counts as unknown


@dataclass(frozen=True, eq=False)
class _Estimate:
    effects: CalendarEffects
    history: Panel

    def __call__(self, threads: int) -> Tree:
        history, known = self.history, dict(self.history.known)
        if share := known.pop(SHARE_OPEN, None):
            as_if_open = divide(history.sales, share.dense(0, history.periods), np.nan)
            history = replace(history, sales=as_if_open, known=known)
        return {"factors": self.effects.factors(history).astype(np.float32)}


def clear(history: Panel, effects: CalendarEffects | None, work: Work) -> tuple[Panel, Floats]:
    """Sales divided by their calendar factors, and each series' factors over the horizon.

    Items are too noisy for factors of their own. They take those of their finest group, such as
    the department in their store. The factors are estimated afresh from each history.
    """
    if effects is None:
        return history, np.ones((len(history), history.horizon), np.float32)
    factors, groups = _factors(history, effects, work)
    if SHARE_OPEN in history.known:
        factors = factors * history.known[SHARE_OPEN].dense()
    quiet, ahead = factors[:, : history.periods] < _LEAST_FACTOR, factors[groups, history.periods :]
    sales = np.where(quiet, np.float32(np.nan), factors[:, : history.periods])[groups]
    np.divide(history.sales, sales, out=sales)
    # A series that sells mainly when its group is quiet, like a Sunday paper, is left as it is.
    contrary = np.zeros(len(history), bool)
    for rows in chunks(len(history)) if quiet.any() else ():
        own = np.fmax(history.sales[rows], 0)
        contrary[rows] = own.sum(axis=1, where=quiet[groups[rows]]) > 0.3 * own.sum(axis=1)
    sales[contrary], ahead[contrary] = history.sales[contrary], 1
    return replace(history, sales=sales), ahead


def _groups(history: Panel, levels: tuple[int, ...]) -> Panel:
    """The groups, less what is set item by item: one item's promotion must not lift the rest."""
    sums = at_levels(history, levels)
    finest = max((history.hierarchy.groups(level) for level in levels), key=np.max)
    own = [name for name, grid in history.known.items() if not grid.is_alike_within(finest)]
    known = {name: grid for name, grid in sums.known.items() if name not in own}
    return replace(sums, known=known, prices=None)


def _factors(history: Panel, effects: CalendarEffects, work: Work) -> tuple[Floats, Ints]:
    levels = history.choose_levels("groups")
    sums = _groups(history, levels) if levels else history
    batches = np.array_split(np.arange(len(sums)), -(-len(sums) // _BATCH))

    def task(index: int) -> _Estimate:
        return _Estimate(effects, sums.take(batches[index]))

    # Each task sets this limit, but it is the whole process's: one that ends must not lift it.
    with threadpool_limits(1, "blas"):
        key = (effects.plain(), sums.fingerprint)
        results = work.map("Calendar effects", key, len(batches), task)
    factors = np.concatenate([result["factors"] for result in results])
    if not levels:
        return factors, np.arange(len(history))
    sizes = [history.hierarchy.groups(level).max() + 1 for level in levels]
    finest = int(np.argmax(sizes))
    return factors, sum(sizes[:finest]) + history.hierarchy.groups(levels[finest])
