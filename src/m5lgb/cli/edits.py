"""Overrides under `model.` and `features.`, applied to the composed but unresolved settings.

Hydra cannot apply these. On a change beneath a pointer such as `${features}`, it would drop
everything else that the pointer stood for.
"""

import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override

from m5lgb.errors import InputError
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.recipe import Recipe
from m5lgb.settings import nearest_path, paths

_EDIT = re.compile(r"(\+\+|~)(model|features)\.[^@=]+(=|$)")
_POINTER = re.compile(r"\$\{([\w.]+)\}")


def is_edit(override: str) -> bool:
    return bool(_EDIT.match(override))


def apply(config: dict[str, Any], edits: Sequence[str]) -> list[str]:
    """Change `config` in place, and return the paths that were set."""
    overrides = OverridesParser.create().parse_overrides(list(edits))
    # Features come first, since an edit to one model's features starts from a copy of them.
    changed = [_edit(config, one) for one in overrides if one.key_or_group.startswith("features")]
    return changed + [_edit(config, o) for o in overrides if o.key_or_group.startswith("model")]


def with_values(model: Recipe, values: Mapping[str, Any]) -> Recipe:
    """Return a recipe that is already built, with some settings changed.

    One under `features.` changes every step that has features.
    """
    config = {"model": model.plain()}
    for path, value in values.items():
        if not path.startswith(("model.", "features.")):
            raise InputError(
                f"{path} is no setting of a built recipe. Start it with `model.` or `features.`."
            )
        owners = _with_features(config) if path.startswith("features.") else [config]
        for owner in owners:
            _put(owner, path, deepcopy(value))
    return recipe_from(config["model"])


def _with_features(tree: Any) -> list[dict[str, Any]]:
    if not isinstance(tree, dict):
        return []
    if isinstance(tree.get("features"), dict):
        return [tree]
    return [step for inner in tree.values() for step in _with_features(inner)]


def _edit(config: dict[str, Any], override: Override) -> str:
    path = override.key_or_group
    if override.is_sweep_override():
        raise InputError(f"{path} has several values. Add --multirun, or write a list as [a,b].")
    owner, name = _owner(config, path)
    removes = override.is_delete() or (override.value() is None and _is_family(path))
    if removes and isinstance(owner, dict) and name not in owner:
        near = nearest_path(path, paths(config))
        raise InputError(f"There is no {path} to remove.{near and f' Did you mean {near}?'}")
    if override.is_delete():
        del owner[name]
    else:
        _put(config, path, override.value())
    return path


def _is_family(path: str) -> bool:
    return path.split(".")[-2] == "features"


def _put(config: dict[str, Any], path: str, value: Any) -> None:
    """Set a value. A mapping is merged into what is there, as Hydra does; all else replaces it."""
    owner, name = _owner(config, path)
    if not isinstance(value, dict) or any("." in str(key) for key in value):
        owner[name] = value
        return
    _opened(config, owner, name)
    for key, inner in value.items():
        _put(config, f"{path}.{key}", inner)


def _owner(config: dict[str, Any], path: str) -> tuple[Any, Any]:
    """Return the group or list that holds a setting, and the setting's name or position in it."""
    owner: Any = config
    *parents, name = path.split(".")
    for parent in parents:
        owner = _opened(config, owner, _key(owner, parent, path))
    return owner, _key(owner, name, path)


def _key(owner: Any, name: str, path: str) -> str | int:
    if not isinstance(owner, list):
        return name
    if not name.isdigit() or int(name) >= len(owner):
        raise InputError(f"{path} reaches into a list of {len(owner)}. Give the whole list.")
    return int(name)


def _opened(config: dict[str, Any], owner: Any, name: Any) -> Any:
    """Return the group at `name`. A step or a pointer that is only named there is copied in."""
    value = owner[name] if isinstance(owner, list) else owner.get(name)
    if isinstance(value, str):
        pointer = _POINTER.fullmatch(value)
        value = deepcopy(_select(config, pointer[1] if pointer else f"model.{value}"))
    owner[name] = value if isinstance(value, dict | list) else {}
    return owner[name]


def _select(tree: Any, path: str) -> Any:
    for name in path.split("."):
        tree = tree.get(name) if isinstance(tree, dict) else None
    return tree
