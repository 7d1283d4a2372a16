"""From format 1, of commit 83565d8, to format 2.

Format 1 kept coefficients in lists, in the order of its code.
"""

from m5lgb.data.storage import Tree
from m5lgb.runs.formats.recipes import each_step, without
from m5lgb.runs.formats.step_names import Step, last_step

_DAYS = {"daily": 1, "weekly": 7, "monthly": 365.25 / 12}
_SPREAD_SIGNALS = (
    "intercept",
    "log mean",
    "log mean squared",
    "log lead",
    "log lead x missed sales",
    "dispersion in quarter",
    "dispersion in year",
    "missed sales",
    "first missed sales",
    "drift",
    "extra zeros in quarter",
    "extra zeros in year",
    "size of last week's change",
    "unknown in quarter",
    "forecast change",
    "size of forecast change",
)


def upgrade_recipe(recipe: Tree) -> Tree:
    """Return the recipe with `doubt` as `tolerance`."""

    def upgrade(step: Tree) -> Tree:
        is_renamed = step["kind"] == "adjust" and "doubt" in step
        return without(step, "doubt") | {"tolerance": step["doubt"]} if is_renamed else step

    return each_step(recipe, upgrade)


def upgrade_model(model: Tree) -> Tree:
    """Return the model with names for its coefficients."""
    recipe = upgrade_recipe(model["model"])
    frequency = model["expects"]["frequency"]
    state = _with_names(last_step(recipe), model["state"], frequency)
    return {"model": recipe, "expects": model["expects"], "state": state}


def _with_names(step: Step, state: Tree, frequency: str) -> Tree:
    inputs = {role: one for role, one in step.used_inputs.items() if role in state}
    state = state | {role: _with_names(one, state[role], frequency) for role, one in inputs.items()}
    if step.kind == "agreement":
        base = last_step(step.settings["base"])
        return {tilt: _with_names(base, member, frequency) for tilt, member in state.items()}
    if step.kind == "level_regression":
        by_signal = map(list, zip(*state["coefficients"], strict=True))
        names = _level_signals(step.settings, frequency)
        return {"coefficients": dict(zip(names, by_signal, strict=True))}
    if step.kind == "negative_binomial":
        return state | {"errors": {level: _spread(rows) for level, rows in state["errors"].items()}}
    return state


def _level_signals(settings: Tree, frequency: str) -> list[str]:
    spans = sorted({max(1, round(days / _DAYS[frequency])) for days in settings["span_days"]})
    sizes = [f"size of mean {n}" for n in spans[1::2] if settings.get("asymmetric")]
    daily = ["same weekday", "same day of month"] if frequency == "daily" else []
    return [*(f"mean {n}" for n in spans), *sizes, "drift", "last year", *daily]


def _spread(rows: list[list[float]]) -> Tree:
    columns = (
        dict(zip(_SPREAD_SIGNALS, column, strict=True)) for column in zip(*rows, strict=True)
    )
    return dict(zip(("dispersion", "empty shelf"), columns, strict=True))


DOCUMENTS: Tree = {}
ADDED_COLUMNS: dict[str, Tree] = {}
ADDED_TO_FORM: Tree = {}
