"""Which budget a winner's recipe runs at, and what that leaves out, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from m5lgb.cli.interpolation import resolved

_MOST_SHOWN = 8  # settings; the rest are counted
_FIRST = ("rounds", "learning_rate", "count", "effects", "num_leaves")  # these matter most
_LONGEST = 20  # characters of a value that is worth quoting


def budget_note(config: Mapping[str, Any], values: Mapping[str, Any]) -> str | None:
    """Return what the budget does to a recipe, or None if the recipe has only one.

    `config` is unresolved, and `values` is the same at its own budget.
    """
    if "${budget:" not in str(config) or not isinstance(config["budget"], Mapping):
        return None
    if config["budget"]["name"] == "published":
        return "budget=published: the winner's own settings, but for what docs/m5.md lists."
    published = resolved({**config, "budget": {"name": "published"}})
    cuts: dict[str, str] = {}
    for path, ours, theirs in _differences(values["model"], published["model"], ("model",)):
        name = ".".join(path[-2:]) if path[-2] == "rows" else path[-1]
        is_short = max(len(str(ours)), len(str(theirs))) <= _LONGEST
        cuts.setdefault(name, f"{name} {ours} ({theirs})" if is_short else f"{name} (other)")
    if not cuts:
        return None
    rank = {name: place for place, name in enumerate(_FIRST)}
    names = sorted(cuts, key=lambda name: rank.get(name.removeprefix("rows."), len(rank)))
    shown = ", ".join(cuts[name] for name in names[:_MOST_SHOWN]).replace("None", "null")
    more = f", and {len(names) - _MOST_SHOWN} more" if names[_MOST_SHOWN:] else ""
    return (
        "budget=fast: this is a cut-down version of the winner's recipe. With the winner's values "
        f"in brackets, it has {shown}{more}. budget=published runs those, and takes far longer."
    )


def _differences(ours: Any, theirs: Any, path: tuple[str, ...]) -> Iterator[tuple[Any, Any, Any]]:
    if isinstance(ours, Mapping) and isinstance(theirs, Mapping):
        for name in {**ours, **theirs}:
            yield from _differences(ours.get(name), theirs.get(name), (*path, str(name)))
    elif ours != theirs:
        yield path, ours, theirs
