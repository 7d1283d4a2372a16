"""A study's search space, as it is written and as it must suit its recipe."""

from collections.abc import Mapping
from typing import Any

from m5lgb.errors import InputError
from m5lgb.jobs.tuning import Build, TuneJob


def dotted(space: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """A search space mirrors the settings' tree; its leaves are ranges or choices."""
    leaves = []
    for name, value in space.items():
        if isinstance(value, Mapping) and not value.keys() & {"low", "high", "choices"}:
            leaves += dotted(value, f"{prefix}{name}.")
        elif value is not None:
            leaves.append((f"{prefix}{name}", value))
    return leaves


def check_space(job: TuneJob, build: Build) -> None:
    """Every setting must reach the model, or trials would differ in nothing."""
    for name, dimension in job.sweep.items():
        ends = dimension.choices or (dimension.low, dimension.high)
        try:
            models = [build({name: value}) for value in ends]
        except InputError as error:
            raise InputError(f"The sweep's {name} does not suit this recipe. {error}") from None
        if len(set(ends)) > 1 and all(model == models[0] for model in models):
            raise InputError(f"The sweep's {name} has no effect on this recipe. Change sweep=.")


def default_space(model: Mapping[str, Any]) -> str:
    """A recipe with the steps of `best` has a space of its own."""
    return "best" if "groups" in (model.get("intervals") or {}) else "lightgbm"
