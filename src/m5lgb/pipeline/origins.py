"""A recipe's forecast from each of a run's origins. Those of a small panel run side by side."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.window import Window
from m5lgb.execution.cores import sharing
from m5lgb.execution.local import LocalEngine
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import Forecasting, begin
from m5lgb.pipeline.recipe import Recipe
from m5lgb.pipeline.replay import leave_cores_idle
from m5lgb.steps.base import Learner


def at_origins(
    recipe: Recipe,
    panel: Panel,
    origins: Sequence[int],
    work: Work,
    states: dict[str, Tree] | None = None,
    gap: int = 0,
) -> Generator[tuple[Window, Forecasting], None, None]:
    """Yield each origin's window and fitted recipe. Closing this stops any that run ahead.

    A fold's recipe does not see the `gap` before its origin. The final fit sees all the sales.
    """
    learners = (step for step in recipe.used.values() if isinstance(step, Learner))
    at_once = 1
    if isinstance(work.engine, LocalEngine) and leave_cores_idle(learners, panel):
        at_once = work.engine.at_once(len(origins))
    if at_once == 1:
        yield from (_fitted(recipe, panel, origin, work, states, gap) for origin in origins)
        return
    stoppable, stop = work.stoppable()

    @sharing()
    def fitted(origin: int) -> tuple[Window, Forecasting]:
        return _fitted(recipe, panel, origin, stoppable, states, gap)

    threads = ThreadPoolExecutor(at_once)
    try:
        yield from threads.map(fitted, origins)
    finally:
        stop()
        threads.shutdown(cancel_futures=True)


def _fitted(
    recipe: Recipe, panel: Panel, origin: int, work: Work, states: dict[str, Tree] | None, gap: int
) -> tuple[Window, Forecasting]:
    window = Window(panel, origin, gap=gap if origin < panel.periods else 0)
    forecasting = begin(recipe, window.seen, work, states)
    forecasting.fit()
    return window, forecasting
