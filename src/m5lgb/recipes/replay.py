"""The one replay: some of a recipe's steps, run again from origins within its own history."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.window import Window, earlier_origins, some_items
from m5lgb.engines.cores import sharing
from m5lgb.engines.local import side_by_side
from m5lgb.models.base import Combiner, Forecaster, Forecasts, Refit, Replay
from m5lgb.models.forecast import Forecast
from m5lgb.models.prepare.calendar.step import Prepared
from m5lgb.models.prepare.sums import Sums
from m5lgb.recipes.graph import Step
from m5lgb.recipes.plan import Plan

_FEW_CELLS = 500_000  # series times periods
_EFFORT = 0.15  # of a learner's rows, in a fit that serves only the replay
_HELD_OUT = 0.3  # the most of the history that such a fit goes without
_SPARE = 0.1  # and the most of the rest that it gives up, so that several folds can share it
_MOST_SHARERS = 4


class Replays:
    """Keeps each step's output at each origin, for the next step that learns from errors."""

    def __init__(self) -> None:
        self._outputs: dict[object, dict[str, Any]] = {}
        self._held_out: dict[object, Any] = {}

    def asked_by(self, step: Step, runner: Any) -> Replay:
        return partial(self._replay, step, runner)

    def _replay(
        self,
        asking: Step,
        runner: Any,
        roles: Sequence[str],
        count: int,
        refit: Refit,
        most_series: int | None = None,
    ) -> tuple[Panel, Iterator[tuple[Window, Forecasts]]]:
        steps = {role: asking.inputs[role] for role in roles}
        root = _common_history(asking, list(steps.values()))
        panel = runner.panel(root)
        origins, fitted_at = earlier_origins(panel, count), None
        if refit == "once":
            origins = [at for at in origins if at >= (1 - _HELD_OUT) * panel.periods] or origins[:1]
            fitted_at = _common_origin(panel, origins[-1])
        panel = some_items(panel, most_series, fitted_at)
        key = (root, len(panel), refit, fitted_at)
        # Items are sampled, but sums grow with the stores, and have a calendar at every origin.
        is_bulky = root is not asking.history and panel.sales.size > _FEW_CELLS

        def at(origin: int, **changes: Any) -> Any:
            fresh: dict[str, Any] = {"states": {}, "outputs": {}, "shared": {}, "survey": None}
            fresh["plan"] = Plan()
            window = Window(panel, origin, inner=True)
            return window, replace(runner, sales=window.history, root=root, **fresh | changes)

        def teacher(step: Step) -> Tree | None:
            """A combining step has few values to learn, and replays with its final ones."""
            if fitted_at and not isinstance(step.action, Combiner):
                if key not in self._held_out:
                    self._held_out[key] = at(fitted_at, teacher=None, effort=_EFFORT)[1]
                return self._held_out[key].state(step)  # type: ignore[no-any-return]
            return (
                runner.state(step)
                if refit is not True and isinstance(step.action, Forecaster)
                else None
            )

        def forecast(origin: int) -> tuple[Window, Forecasts]:
            # Not a copy: an input that has yet to learn will replay this origin in the meantime.
            kept = self._outputs.setdefault((key, origin), {})
            window, earlier = at(origin, outputs=kept, teacher=teacher)
            forecasts = {role: earlier.output(step) for role, step in steps.items()}
            _lighten(kept, shared=refit is not True and not is_bulky)
            if is_bulky and key in self._held_out:
                self._held_out[key].forget()  # its states stay
            return window, forecasts

        if not (refit and leave_cores_idle((step.action for step in steps.values()), panel)):
            return panel, map(forecast, origins)
        first = list(map(forecast, origins[: refit == "once"]))  # which fits for the others
        return panel, iter(first + side_by_side(sharing()(forecast), origins[len(first) :]))


def _common_origin(panel: Panel, latest: int) -> int:
    """One that the replays of neighbouring folds choose too, so that they share a fit and its
    forecasts. Only a long history can spare the periods that this leaves out."""
    spare = min(_SPARE * latest, latest - 2 * panel.frequency.year)
    sharers = int(np.clip(spare // panel.horizon + 1, 1, _MOST_SHARERS))
    return latest - latest // panel.horizon % sharers * panel.horizon


def _lighten(outputs: dict[str, Any], shared: bool) -> None:
    """Forecasts are small. Prepared sales are kept only for steps that share a replay's fits."""
    for name, output in list(outputs.items()):
        if not shared and not isinstance(output, Forecast):
            del outputs[name]
        elif isinstance(output, Prepared):
            output.lighten()


def leave_cores_idle(models: Iterable[object], panel: Panel) -> bool:
    """Whether several origins are better fitted side by side than each on all cores."""
    light = all(isinstance(model, Forecaster) and model.light for model in models)
    return light and panel.sales.size <= _FEW_CELLS


def _common_history(asking: Step, steps: list[Step]) -> Step | None:
    """Sums that all of them forecast are cut at each origin, which spares summing again."""
    history, *others = {step.history for step in steps}
    is_sums = history and isinstance(history.action, Sums) and history.history is asking.history
    return history if is_sums and not others else asking.history
