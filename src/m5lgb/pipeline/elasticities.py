"""Each series' response to its own price, as the calendar of a recipe has estimated it."""

import numpy as np
import polars as pl

from m5lgb.data.cells import cell_index
from m5lgb.data.factors import Factors
from m5lgb.execution.blas import one_blas_thread
from m5lgb.pipeline.explaining import series_calendar
from m5lgb.pipeline.fitting import Forecasting
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.seasonal import Seasonal
from m5lgb.steps.prepare.calendar.step import Calendar

_DEVIATIONS = 1.96  # on each side, for a range of 95%


def elasticity_table(planned: Forecasting) -> pl.DataFrame | None:
    """Return the per cent by which each series' sales move for 1% in price, with a 95% range.

    There is none unless prices are planned, and the calendar gives series their own lifts.
    """
    node, origin, sales = series_calendar(planned), planned.origin, planned.sales
    if node is None or sales.prices is None or not sales.planned:
        return None
    calendar, state, shared = node.step, origin.states[node.name], origin.shared.get(node.name)
    if not (isinstance(calendar, Calendar) and calendar.own):
        return None
    seasonal: Seasonal = planned.output(node)
    history, of_groups = seasonal.history, Factors(seasonal.factors.grids[:1])
    rows = cell_index(shared["cells"], history.series) if shared else of_groups.grids[0].rows
    priors = Priors(dict(state["priors"]))
    effects = calendar.series_estimator(state)(history, seasonal.rules, priors, shared)
    with one_blas_thread():
        if (found := effects.elasticities(of_groups, rows)) is None:
            return None
    means, variances, borrows = found
    if "log price" in state["groups"]["coefficients"] and not shared:  # a series is its own group
        table = calendar.coefficients(state, history, None, origin.work)[1]
        means = means + table.select("log price").to_numpy()
    reach, seen = _DEVIATIONS * np.sqrt(variances), sales.prices.until(sales.periods)
    columns = {}
    for side, name in enumerate(("elasticity", "rise_elasticity")):
        columns[name] = np.minimum(means[:, side], 0)  # as in the forecast
        columns[f"{name}_low"] = np.minimum(means[:, side] - reach[:, side], 0)
        columns[f"{name}_high"] = means[:, side] + reach[:, side]
    columns["lowest_price"] = np.fmin.reduce(seen.values, axis=1)[seen.rows]
    columns["highest_price"] = np.fmax.reduce(seen.values, axis=1)[seen.rows]
    values = pl.DataFrame(columns).cast(pl.Float64).fill_nan(None).select(pl.all().round(4))
    values = values.with_columns(learned_from=np.where(borrows, "other series", "own sales"))
    return sales.series.select(sales.keys).hstack(
        values.rename(lambda name: f"{name}_" if name in sales.keys else name)
    )
