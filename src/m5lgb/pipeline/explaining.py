"""A forecast's drivers, from its recipe: what-ifs for the offers, and the calendar for the rest."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.survey import Survey
from m5lgb.data.switches import Switch, column_drivers, switches
from m5lgb.pipeline.fitting import Forecasting, begin
from m5lgb.pipeline.graph import Node, Summing
from m5lgb.pipeline.what_if import Baseline
from m5lgb.steps.base import Combiner
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.calendar.lines import calendar_lines
from m5lgb.steps.prepare.calendar.named_effects import named_effects
from m5lgb.steps.prepare.calendar.split import split_factors
from m5lgb.steps.prepare.calendar.step import Calendar

# Each driver's units, [series, horizon]. The level is what they leave of the forecast.
Lines = dict[str, Floats]


def explain(planned: Forecasting, forecast: Forecast) -> Lines | None:
    """Return the lines of a whole panel's forecast, or None if its series have no calendar."""
    if (calendar := series_calendar(planned)) is None:
        return None
    history, drivers, origin = planned.history, column_drivers(planned.sales), planned.origin
    planned.output(calendar)
    graph = Baseline.left_by(origin).graph_for_what_if(planned.graph)
    named = group_effects(planned, calendar, None, drivers)

    def what_if(switch: Switch) -> Forecasting | None:
        if not switch.changes(history):
            return None
        planned.forget()
        switched = begin(planned.recipe, switch.applied(history), origin.work, origin.states)
        switched.origin.graph, switched.origin.shared = graph, origin.shared
        switched.origin.outputs |= dict.fromkeys(_idle_sums(planned))
        return switched

    offers = list(switches(history, drivers))
    return lines_of(planned, forecast.mean[-len(history) :], offers, what_if, named, drivers)


def lines_of(
    planned: Forecasting,
    mean: Floats,
    offers: Sequence[Switch],
    what_if: Callable[[Switch], Forecasting | None],
    named: Mapping[str, Floats],
    drivers: Mapping[str, str],
) -> Lines:
    """Switch each offer off in turn, and let the calendar split the forecast that is left.

    `what_if` gives None where there is nothing to switch off.
    """
    lines, latest, calendar = {}, planned, series_calendar(planned)
    assert calendar is not None
    for switch in offers:
        lines[switch.driver] = np.zeros_like(mean)
        if switched := what_if(switch):
            latest, without = (
                switched,
                switched.forecast(_step_of_means(planned)).mean[-len(mean) :],
            )
            lines[switch.driver], mean = mean - without, without
    factors = split_factors(latest.output(calendar), named, drivers)
    lines |= calendar_lines(latest.origin.history(calendar), mean, factors)
    if "other" not in drivers.values():
        del lines["other"]
    return {name: values.astype(np.float32) for name, values in lines.items()}


def series_calendar(planned: Forecasting) -> Node | None:
    """Return the series' calendar: of several, the first that gives them effects of their own."""
    steps = planned.recipe.graph.needed([planned.graph.last.name], planned.origin.states)
    calendars = {n: n.step.own for n in steps if isinstance(n.step, Calendar) and not n.sums}
    return max(calendars, key=calendars.__getitem__, default=None)


def group_effects(
    planned: Forecasting, calendar: Node, survey: Survey | None, drivers: Mapping[str, str]
) -> dict[str, Floats]:
    assert isinstance(calendar.step, Calendar)
    origin = planned.origin
    state, history = origin.states[calendar.name], origin.history(calendar)
    return named_effects(calendar.step, state, history, survey, drivers, origin.work)


def _idle_sums(planned: Forecasting) -> list[str]:
    """Return the steps that sum the sales, if every step that they guide has its ratios already."""
    nodes = planned.graph.needed([_step_of_means(planned).name], planned.origin.states)
    guided = [n for n in nodes if any(edge.history != n.history for edge in n.inputs.values())]
    if all(node.name in planned.origin.shared for node in guided):
        return [node.name for node in nodes if isinstance(node.step, Summing)]
    return []


def _step_of_means(planned: Forecasting) -> Node:
    """Return the last step that changes the means. Those after it only add quantiles."""
    graph = planned.recipe.graph
    node = graph.last
    while isinstance(node.step, Combiner) and not node.restores:
        if (role := node.step.keeps_mean_of()) is None:
            break
        node = graph.nodes[node.inputs[role].name]
    return node
