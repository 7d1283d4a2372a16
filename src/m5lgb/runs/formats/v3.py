"""From format 3, of version 0.2.0 at commit e8c0138, to format 4.

Format 3 kept earlier behaviour behind switches. Each becomes data here, or else a frozen step.
"""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from m5lgb.data.storage import Tree
from m5lgb.runs.formats.recipes import each_step, filled, with_calendars, with_features, without

# With coefficients for no group, a calendar estimates them from each history that it is given.
_NO_GROUPS = {
    "basis": {"first_date": "0001-01-01", "last_date": "0001-01-01", "events": []},
    "series": [],
    "coefficients": pl.DataFrame(),
}


def upgrade_recipe(recipe: Tree) -> Tree:
    """Return the recipe with a frozen kind for each step that used a switch."""

    def upgrade(step: Tree) -> Tree:
        # This one acted only in training, and a model stores its columns' names.
        step = with_features(step, "calendar", lambda parts: without(parts, "day_of_year_waits"))
        step = with_calendars(step, _calendar)
        if step["kind"] in ("kalman", "autoregression", "deepar", "seq2seq", "nbeats"):
            known = {"kind": "known", "names": ["*"], "without": ["snap_[A-Z][A-Z]"]}
            return filled(step, {"known": known | {"at": ["target"], "recent_days": []}})
        if step["kind"] == "lightgbm":
            paths = 0 if step.get("strategy") == "recursive" else 8  # only a recursion uses them
            return filled(step, {"paths": paths, "monotone": {}, "monotone_price": False})
        if step["kind"] == "pretrained":
            return filled(step, {"periods": 512, "covariates": None})
        if step["kind"] == "reconcile":
            return filled(step, {"stopped_share": None, "keeps_lifts": False})
        if step["kind"] == "quantile_blend":
            return step | {"kind": "frozen_quantile_blend", "least_mean": 2.0, "centring": 0.0}
        if step["kind"] == "second_opinion":
            return step | {"kind": "frozen_second_opinion"}
        if step["kind"] == "negative_binomial" and step.get("stockouts", True) is True:
            return step | {"kind": "frozen_negative_binomial", "stockouts": "seen"}
        return step

    return _with_one_replay(each_step(recipe, upgrade))


def _with_one_replay(recipe: Tree) -> Tree:
    """Return it with one block for what each step said of its own replay. None is in sample."""
    refits, samples = set(), set()

    def without_own(step: Tree) -> Tree:
        if step["kind"] != "steps" and step.get("backtests"):
            refits.add(step.get("refit", "once"))
            samples.add(step.get("backtest_series") or 0)
        return step if step["kind"] == "steps" else without(step, "refit", "backtest_series")

    recipe = each_step(recipe, without_own)
    replay = {
        "refit": "each" if refits == {True} else "once",
        "series": max(samples or {0}) or None,
    }
    return filled(recipe, {"replay": replay}) if refits else recipe


def _calendar(effects: Tree) -> Tree:
    if effects.get("lull") is None:
        return {"kind": "calendar"} | without(effects, "lull")
    return {"kind": "frozen_calendar"} | effects


def upgrade_model(model: Tree) -> Tree:
    """Return the model with its calendars' switches as data."""
    recipe, states = upgrade_recipe(model["model"]), model["state"]
    # Only a feature's own code knows its columns' units, and it may be the user's.
    if any("pool_columns" in state and not state.get("columns") for state in _within(states)):
        recipe = each_step(recipe, _with_frozen_trees)
    recipe = each_step(recipe, lambda step: with_calendars(step, _frozen_if_own))
    expects = model["expects"] | {"regional_holidays": False, "texts": {}, "offers_end": False}
    expects |= {"ids": {}, "worked_weekends": False}
    return {"model": recipe, "expects": expects, "state": _named(_upgraded(states))}


def _named(states: Tree) -> Tree:
    """Return the states with a name for that of a recipe's outermost step, which had none."""

    def of_members(state: Tree) -> Tree:
        is_agreement = state and all(re.fullmatch(r"[\d.]+", key) for key in state)
        return {key: _named(inner) for key, inner in state.items()} if is_agreement else state

    outermost = "model 2" if "model" in states else "model"
    return {name or outermost: of_members(state) for name, state in states.items()}


def _within(state: Tree) -> Iterator[Tree]:
    yield state
    for inner in state.values():
        yield from _within(inner) if isinstance(inner, dict) else ()


def _is_calendar(state: Tree) -> bool:
    return state.keys() == {"groups", "rules", "priors"}


def _frozen_if_own(effects: Tree) -> Tree:
    return (
        filled(effects, {"lull": None}) | {"kind": "frozen_calendar"} if effects["own"] else effects
    )


def _with_frozen_trees(step: Tree) -> Tree:
    return step | {"kind": "frozen_lightgbm"} if step["kind"] == "lightgbm" else step


def _upgraded(state: Tree) -> Tree:
    """Return the states with every calendar's upgraded, those of an agreement's members too."""
    if _is_calendar(state):
        return _calendar_state(state)
    return {key: _upgraded(v) if isinstance(v, dict) else v for key, v in state.items()}


def _calendar_state(state: Tree) -> Tree:
    rules = state["rules"]
    months = ["month"] if rules["cycles_half_life"] else []
    as_data = {
        "price_term": "lasting price cuts" if rules["cuts_last"] else "price cuts",
        "cycles": [*(f"{weeks} weeks" for weeks in rules["cycle_weeks"]), *months],
    }
    priors = state["priors"] or {}
    return {
        "groups": state["groups"] or _NO_GROUPS,
        "rules": without(rules, "cuts_last", "cycle_weeks", "measures_lift") | as_data,
        "priors": priors if rules["measures_lift"] else filled(priors, {"lifts: measures": {}}),
        "by_batch": state["priors"] is None,  # which `FrozenCalendar` reads
    }


def upgrade_data_settings(settings: Tree) -> Tree:
    """Return the settings under `data.` without `strict`: every doubt is a question now."""
    return without(settings, "strict")


def upgrade_mapping(mapping: Tree) -> Tree:
    """Return it with repeated rows summed, as they then were whether or not anything said why."""
    return mapping | {"format": {"repeats": "sum"} | (mapping.get("format") or {})}


def _with_errors_in_units(scores: Any) -> Any:
    """Return the scores with a null `wape` and `mae` wherever they have a `bias`.

    The first runs scored neither, and a prediction of any format copies its model's scores.
    """
    if isinstance(scores, list):
        return list(map(_with_errors_in_units, scores))
    if not isinstance(scores, dict):
        return scores
    scores = {name: _with_errors_in_units(value) for name, value in scores.items()}
    return filled(scores, {"wape": None, "mae": None}) if "bias" in scores else scores


def _with_terms_alone(stock: Tree) -> Tree:
    """Return stock.json with only the settings that say how to order, and none of the files.

    A shelf with no figure was taken for empty.
    """
    settings = without(stock["settings"], "positions", "deliveries", "keep_terms")
    return stock | {"settings": filled(settings, {"on_hand": 0})}


DOCUMENTS = dict.fromkeys(("scores.json", "backtests.json"), _with_errors_in_units) | {
    "stock.json": _with_terms_alone
}
# Batches did not say whether they came from the deliveries or from the positions.
ADDED_COLUMNS: dict[str, Tree] = {"batches.parquet": {"listed": pl.Boolean}}
ADDED_TO_FORM: Tree = {}
