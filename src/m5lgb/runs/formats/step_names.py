"""The steps of a recipe of formats 1 to 3, and the names under which format 3 stores their states.

A step that its recipe does not name goes by its path. A named step that runs on several histories
is named after the later ones too, as in `calendar (sums of groups)`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from m5lgb.data.storage import Tree
from m5lgb.runs.formats.recipes import INPUTS

_LAYERS = ("histogram", "negative_binomial", "normal", "ratios", "residuals", "student_t")
# These keep a calendar of their own, which finds groups for items that come with no levels.
_REGROUPING = ("deepar", "local_level", "nbeats", "seq2seq")
_Sums = tuple[Any, Any, tuple[Any, ...]]  # the levels, the keys, and the levels left to others


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    settings: Tree
    history: "Step | None" = None  # the screen or the sums that it works on
    calendar: "Step | None" = None
    inputs: dict[str, "Step"] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return str(self.settings["kind"])

    @property
    def used_inputs(self) -> dict[str, "Step"]:
        """Return the inputs that forecast for it. A stand-in for errors was only replayed."""
        stand_ins = ("errors_from",) if self.kind in _LAYERS else ()
        return {role: step for role, step in self.inputs.items() if role not in stand_ins}


def last_step(recipe: Tree) -> Step:
    """Return the step that gives the forecast, from which all others are reached."""
    return _Namer().forecaster(recipe, "", None, None)


@dataclass(frozen=True)
class _Scope:
    """The named steps of one recipe of the kind `steps`."""

    steps: dict[str, Any]
    prefix: str

    @property
    def last(self) -> str:
        """Return the last forecaster, with each step put after those that it names."""
        order = dict.fromkeys(name for step in self.steps for name in self._in_order(step))
        return [name for name in order if self.steps[name] and "kind" in self.steps[name]][-1]

    def _in_order(self, step: Any) -> Iterator[str]:
        if isinstance(step, str):
            yield from (*self._in_order(self.steps[step]), step)
        elif isinstance(step, dict) and step.get("kind") != "steps":
            slots = (step.get(name) for name in INPUTS)
            for inner in (*slots, *step.get("members", {}).values()):
                yield from self._in_order(inner)


def _named(group: Tree, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, step in group.items():
        if step is None or "kind" in step or prefix + name in ("screen", "calendar"):
            yield prefix + name, step
        else:
            yield from _named(step, f"{prefix}{name}.")


class _Namer:
    def __init__(self) -> None:
        self._shared: dict[object, Step] = {}
        self._taken: set[str] = set()

    def forecaster(self, model: Any, path: str, history: Step | None, scope: _Scope | None) -> Step:
        name, model = _looked_up(model, scope)
        if (name, history) in self._shared:
            return self._shared[name, history]
        path = name or path
        if model["kind"] == "steps":
            inner = _Scope(dict(_named({k: v for k, v in model.items() if k != "kind"})), path)
            has_screen = inner.steps.get("screen") is not None
            screen = has_screen and self._step(_joined(path, "screen"), {"kind": "screen"}, history)
            step = self.forecaster(inner.last, "", screen or history, inner)
        else:
            calendar, inputs = self._calendar(model, path, history, scope), {}
            for role, source, sums in _inputs(model):
                sales = self._sums(sums, history) if sums else history
                inputs[role] = self.forecaster(source, _joined(path, role), sales, scope)
            # An agreement runs its base by itself, as one nest.
            settings = _nested(model, scope) if model["kind"] == "agreement" else model
            step = self._step(path, settings, history, calendar, inputs)
        return self._shared.setdefault((name, history), step) if name else step

    def _calendar(
        self, model: Tree, path: str, history: Step | None, scope: _Scope | None
    ) -> Step | None:
        name, effects = _looked_up(model.get("effects"), scope)
        if effects is None:
            return None
        name = name or _joined(path, "effects")
        if (key := (name, history, model["kind"] in _REGROUPING)) not in self._shared:
            self._shared[key] = self._step(name, {"kind": "calendar"}, history)
        return self._shared[key]

    def _sums(self, sums: _Sums, history: Step | None) -> Step:
        if (key := (repr(sums), history, "sums")) not in self._shared:
            chosen = sums[1] or sums[0]
            label = chosen if isinstance(chosen, str) else ", ".join(map(str, chosen))
            self._shared[key] = self._step(f"sums of {label}", {"kind": "sums"}, history)
        return self._shared[key]

    def _step(
        self,
        name: str,
        settings: Tree,
        history: Step | None,
        calendar: Step | None = None,
        inputs: dict[str, Step] | None = None,
    ) -> Step:
        while name in self._taken:
            name += f" ({(history.name or 'model') if history else 'sales'})"
        self._taken.add(name)
        return Step(name, settings, history, calendar, inputs or {})


def _looked_up(slot: Any, scope: _Scope | None) -> tuple[str | None, Any]:
    """Return the full name and the settings of a step, which may be written in place."""
    if scope and isinstance(slot, str):
        return _joined(scope.prefix, slot), scope.steps[slot]
    return None, slot


def _nested(slot: Any, scope: _Scope | None) -> Any:
    """Return a step's settings with each step that it names written in place."""
    _, model = _looked_up(slot, scope)
    if not isinstance(model, dict) or model.get("kind") == "steps":
        return model
    inner = {name: _nested(model[name], scope) for name in (*INPUTS, "effects") if name in model}
    if "members" in model:
        inner["members"] = {name: _nested(one, scope) for name, one in model["members"].items()}
    return model | inner


def _inputs(model: Tree) -> Iterator[tuple[str, Any, _Sums | None]]:
    """Yield each input's role and settings, with the sums that it forecasts in place of series."""
    kind = model["kind"]
    if kind in (*_LAYERS, "adjust", "reconcile", "second_opinion", "smoothed"):
        yield "base", model["base"], None
    if kind in _LAYERS and model.get("errors_from"):
        yield "errors_from", model["errors_from"], (model["levels"], None, ())
    elif kind in ("adjust", "reconcile") and model["method"] != "bottom_up":
        is_total = model["method"] == "top_down"
        levels, keys = ([1], None) if is_total else (model["levels"], model["by"])
        yield "guide", model["guide"], (levels, keys, ())
    elif kind == "second_opinion":
        yield "guide", model["guide"], None
    elif kind == "by_level":
        choices = tuple(member["levels"] for member in model["members"].values())
        for place, (role, member) in enumerate(model["members"].items()):
            yield role, member["model"], (choices[place], None, choices[:place])
    elif kind in ("blend", "closest", "level_choice"):
        yield from ((role, model["members"][role], None) for role in _members_in_use(model))


def _members_in_use(model: Tree) -> list[str]:
    if model["kind"] == "level_choice":
        return sorted(set(model["choices"]["mean"]).union(*model["choices"]["quantiles"]))
    means, quantiles = model.get("weights", {}), model.get("quantile_weights")
    quantiles = means if quantiles is None else quantiles
    return [name for name in model["members"] if means.get(name, 1) or quantiles.get(name, 1)]


def _joined(*names: str) -> str:
    return ".".join(filter(None, names))
