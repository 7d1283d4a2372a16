"""Before format 4 there was no plan. Each week, and each save in the workbench, made a run.

That run held the decisions, and the one before it pointed to it as `next`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

KEPT_TERMS = "kept_terms.parquet"  # the buyers' terms, in a run that made no orders itself


class _Linked(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def manifest(self) -> dict[str, Any]: ...

    def follow(self, pointer: str, *, nearby: bool = False) -> Self | None: ...


Run = TypeVar("Run", bound=_Linked)


def chain_around(run: Run) -> tuple[list[Run], Mapping[str, str] | None]:
    """Return the runs of a run's chain in order, and the pointer at which it breaks off, if any.

    Only relative pointers are followed, so that a copy never leads into the original.
    """
    chain = [run]
    while (source := chain[0].follow("source", nearby=True)) and _leads_to(source, chain[0]):
        chain.insert(0, source)
    while later := chain[-1].follow("next", nearby=True):
        chain.append(later)
    return chain, chain[-1].manifest.get("next")


def _leads_to(source: _Linked, run: _Linked) -> bool:
    later = source.follow("next", nearby=True)
    return later is not None and later.path.resolve() == run.path.resolve()
