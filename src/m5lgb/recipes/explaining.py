"""A forecast's drivers, from its recipe: what-ifs for the offers, and the calendar for the rest."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.inheritance import with_moved_histories
from m5lgb.data.switches import Switch, column_drivers, switches
from m5lgb.models.forecast import Forecast
from m5lgb.models.prepare.calendar.lines import calendar_lines
from m5lgb.models.prepare.calendar.named_effects import named_effects
from m5lgb.models.prepare.calendar.split import split_factors
from m5lgb.models.prepare.calendar.step import Calendar
from m5lgb.recipes.graph import Step
from m5lgb.recipes.runner import Runner

# Each driver's units, [series, horizon]. The level is what they leave of the forecast.
Lines = dict[str, Floats]


def explain(runner: Runner, forecast: Forecast) -> Lines | None:
    """Of the runner's `forecast` of a whole panel. None if its series have no calendar."""
    if (step := series_calendar(runner)) is None:
        return None
    sales, drivers = runner.as_sold or runner.sales, column_drivers(runner.sales)
    runner.output(step)
    plan = runner.as_plan()

    def what_if(switch: Switch) -> Runner | None:
        if not switch.changes(sales):
            return None
        history = switch.applied(sales)
        moved, as_sold = with_moved_histories(history), runner.as_sold and history
        runner.forget()
        states = dict(runner.states)
        return Runner(runner.steps, moved, runner.work, states, plan=plan, as_sold=as_sold)

    mean, named = forecast.mean[-len(sales) :], group_effects(runner, step, drivers)
    return lines_of(runner, mean, list(switches(sales, drivers)), what_if, named, drivers)


def lines_of(
    runner: Runner,
    mean: Floats,
    offers: Sequence[Switch],
    what_if: Callable[[Switch], Runner | None],
    named: Mapping[str, Floats],
    drivers: Mapping[str, str],
) -> Lines:
    """Each offer is switched off in turn, and the calendar splits the forecast that is left.

    `what_if` gives None where there is nothing to switch off.
    """
    lines = {}
    for switch in offers:
        lines[switch.driver] = np.zeros_like(mean)
        if switched := what_if(switch):
            runner, without = switched, switched.mean()[-len(mean) :]
            lines[switch.driver], mean = mean - without, without
    step = series_calendar(runner)
    assert step is not None
    factors = split_factors(runner.output(step), named, drivers)
    lines |= calendar_lines(runner.history(step), mean, factors)
    if "other" not in drivers.values():
        del lines["other"]
    return {name: values.astype(np.float32) for name, values in lines.items()}


def series_calendar(runner: Runner) -> Step | None:
    """Of several, the first that gives the series effects of their own."""
    calendars = {
        step: step.action.effects.own
        for step in runner.active()
        if isinstance(step.action, Calendar) and not step.sums
    }
    return max(calendars, key=calendars.__getitem__, default=None)


def group_effects(runner: Runner, step: Step, drivers: Mapping[str, str]) -> dict[str, Floats]:
    assert isinstance(step.action, Calendar)
    history, survey = runner.history(step), runner.survey_of(step.history)
    return named_effects(step.action, runner.state(step), history, survey, drivers, runner.work)
