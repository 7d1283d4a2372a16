"""From format 2, of version 0.1.0 at commit f4d77c1, to format 3.

Format 2 nested each step's state in that of the step that used it. It stored neither the constants
of the screen and the calendar, nor what the series' own effects are shrunk towards.
"""

import polars as pl

from m5lgb.data.storage import Tree
from m5lgb.runs.formats.recipes import each_step, filled, with_calendars, with_features
from m5lgb.runs.formats.step_names import Step, last_step

# Each setting that formats 1 and 2 may lack, with the value that behaves as its absence did.
_ADDED: dict[str, Tree] = {
    "blend": {"tolerance": None},
    "difference_trees": {"unbiased": False},
    "level_regression": {"outlier": None, "asymmetric": False},
    "lightgbm": {"periods_per_leaf": None, "resample": None, "least_mean": 0.0},
    "negative_binomial": {"backtest_series": None},
    "reconcile": {"backtests": 0, "backtest_series": None, "refit": False},
}
_ADDED_TO_CALENDARS = {"own": False, "working_days": False}
# Such a model was shown no retail days, and each date started its week.
_ADDED_TO_EXPECTATION: Tree = {
    "retail_days": False,
    "week_ending": False,
    "country": None,
    "event_names": [],
}
# fmt: off
_GAINED_EFFECTS = (
    "adida", "agreement", "arima_bu", "autoregression", "cro", "difference_trees", "es_bu",
    "global", "imapa", "ma", "mlp", "naive", "optcro", "quantile_arima", "quantile_ets",
    "quantile_gbt", "quantile_kernel", "quantile_lqr", "quantile_naive", "quantile_nb",
    "quantile_poisson", "quantile_qee", "quantile_rf", "quantile_ses", "quantile_ses_emp",
    "quantile_ses_qee", "quantile_ses_sim", "quantile_snaive", "recent_mean", "rf", "sba", "ses",
    "snaive", "ssa", "top_down", "tsb",
)
_SCREEN_RULES = {
    "least_units": 10, "nothing": 0.01, "erratic": 0.1, "long_closure_days": 14, "habit_weeks": 3,
    "from_easter": (-3, -2, -1, 0, 1, 26, 39, 49, 50, 60), "most_occasions": 0.75,
    "recovered": 0.75, "deep": 0.6, "deep_uncompared": 0.25, "shortest_slump_days": 14,
    "significant": 5, "high_sale": 0.98, "fewest_sales": 12, "smallest_bulk_order": 20, "fence": 6,
    "isolated": 3, "price_cut": 0.9,
}
_CALENDAR_RULES = {
    "cycle_weeks": (), "cycles_half_life": 0, "cuts_last": False, "measures_lift": False,
    "contrary_share": 0.3, "quiet_factor": 0.3, "off_season_days": 56, "still_alive": 0.3,
    "ample_mean": 3, "untested_sum": 0.5, "untested_item": 0.2, "lift_level_rate": 0.1,
    "lift_offset": 0.01, "lift_outlier": 3.0, "lift_deviations": (1.0, 0.1, 0.1),
    "largest_lift": 50, "yearly_scales": ((28, 364), (7, 91), (1, 28)), "year_fading": 0.8,
    "week_half_lives": (26, 3), "before_event": 28, "after_event": 14, "same_date": 2,
    "least_pattern": 0.02, "ample_units": 20, "significant": 3, "prior_degrees": 2,
    "slope_spread": 0.25, "prior_units": 3, "steady": 0.12,
}
# fmt: on


def upgrade_recipe(recipe: Tree) -> Tree:
    """Return the recipe with `adjust` as `reconcile`, and with the settings that it lacks."""

    def upgrade(step: Tree) -> Tree:
        step = step | {"kind": "reconcile"} if step["kind"] == "adjust" else step
        step = with_features(step, "known", _with_states_pattern)
        step = with_features(step, "activity", lambda one: filled(one, {"age_waits": False}))
        step = with_calendars(step, lambda effects: filled(effects, _ADDED_TO_CALENDARS))
        step = filled(step, {"effects": None}) if step["kind"] in _GAINED_EFFECTS else step
        return filled(step, _ADDED.get(step["kind"], {}))

    return each_step(recipe, upgrade)


def _with_states_pattern(known: Tree) -> Tree:
    """Return the feature without `snap_*`, which was meant for M5's states but hid `snap_day`."""
    patterns = ["snap_[A-Z][A-Z]" if one == "snap_*" else one for one in known.get("without", ())]
    return known | {"without": patterns}


def upgrade_model(model: Tree) -> Tree:
    """Return the model with each step's state under the step's name."""
    recipe = upgrade_recipe(model["model"])
    expects = filled(model["expects"], _ADDED_TO_EXPECTATION)
    return {
        "model": recipe,
        "expects": expects,
        "state": _states(last_step(recipe), model["state"]),
    }


def _states(step: Step, nested: Tree) -> dict[str, Tree]:
    states: dict[str, Tree] = {}
    for role, member in step.used_inputs.items():
        states |= _states(member, nested[role]) if role in nested else {}
    own = {key: value for key, value in nested.items() if key not in step.inputs}
    groups = own.pop("calendar", None) or own.get("described", {}).get("calendar")
    if step.calendar:
        states[step.calendar.name] = {"groups": groups, "rules": _CALENDAR_RULES, "priors": None}
    history = step.history
    while history:
        states |= {history.name: {"rules": _SCREEN_RULES}} if history.kind == "screen" else {}
        history = history.history
    if step.kind == "agreement":
        base = last_step(step.settings["base"])
        own = {tilt: _states(base, member) for tilt, member in own.items()}
    return states | {step.name: own}


def _with_simulated_figures(stock: Tree) -> Tree:
    added = dict.fromkeys(("series_played", "stated_service", "waste_cost"))
    return stock | {"simulation": [filled(row, added) for row in stock["simulation"]]}


DOCUMENTS = {"stock.json": _with_simulated_figures}
ADDED_COLUMNS: dict[str, Tree] = {
    "orders.parquet": {
        "expected_service": pl.Float64,
        "expected_fill_rate": pl.Float64,
        "limited_by": pl.String,
        "stockout_date": pl.Date,
        "shortage_before_delivery": pl.Float64,
        "expected_shortage": pl.Float64,
        "value_at_risk": pl.Float64,
        "excess": pl.Float64,
        "unit_value": pl.Float64,
        "order_value": pl.Float64,
        "abc_class": pl.String,
        "supplier": pl.String,
        "reserved": pl.Float64,
        "stock_known": pl.Boolean,
    }
}
ADDED_TO_FORM: Tree = {
    "filters": [],
    "roles": {},
    "only": {},
    "successors": [],
    "whole_units": False,
}
