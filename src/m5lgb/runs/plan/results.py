"""Keeping a run's forecast and orders in step with the decisions of its plan.

A run notes which decisions its tables show. The note is cleared before they are rewritten, so a
command that is killed meanwhile leaves work that the next one finishes.
"""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from m5lgb.data import copies
from m5lgb.data.storage import write_json
from m5lgb.errors import BusyError
from m5lgb.runs import ordering, overriding
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.decisions import Decisions

_APPLIED, _WITHDRAWN = "tables/applied.json", "tables/withdrawn"
# The files that people open. They take far longer to write than the tables that they come from.
FILES = {
    "forecast": ("forecast.csv", "forecast.xlsx", "overrides.csv"),
    "orders": ("orders.csv", "orders.xlsx"),
}


def are_outdated(run: Run, decisions: Decisions) -> bool:
    return bool(_outdated(run, decisions))


def _outdated(run: Run, decisions: Decisions) -> list[str]:
    """Return the parts that show other decisions. A run with no note shows its own."""
    copies.refresh(run.path / _APPLIED)
    applied = run.document(_APPLIED)
    if applied is None:
        return []
    return [part for part, digest in decisions.digests.items() if applied.get(part) != digest]


def is_marked(run: Run) -> bool:
    return (run.path / _APPLIED).exists()


def mark(run: Run, decisions: Decisions) -> None:
    """Note that the run shows these decisions, which must be done before any is changed."""
    write_json(decisions.digests, run.path / _APPLIED)


def apply(run: Run, decisions: Decisions) -> None:
    """Rewrite the tables that show other decisions. The caller holds the run's lock."""
    if not (outdated := _outdated(run, decisions)):
        return
    _require_closed(run, outdated)
    applied = {part: digest for part, digest in decisions.digests.items() if part not in outdated}
    if "forecast" in outdated:
        with _rewriting(run, applied, outdated):
            overriding.rewrite_forecast(run, decisions.overrides)
        applied["forecast"] = decisions.digests["forecast"]
        write_json(applied, run.path / _APPLIED)
    orders = None  # worked out first, so that settings which are refused change nothing
    if decisions.stock and decisions.has_stock and decisions.ordering:
        orders = ordering.orders_of(
            run, decisions.ordering, decisions.stock, decisions.typed_orders
        )
    with _rewriting(run, applied, ["orders"]):
        ordering.store_orders(run, orders)
    mark(run, decisions)


@contextmanager
def _rewriting(run: Run, applied: Mapping[str, str], parts: Sequence[str]) -> Iterator[None]:
    write_json(applied, run.path / _APPLIED)
    _withdraw(run, parts)
    yield
    _withdraw(run, parts)  # in case they were written meanwhile, from half-changed tables


def withdraw_outdated(run: Run, decisions: Decisions) -> None:
    """Remove the files that show other decisions, so that nobody sends an order that is void."""
    try:
        _withdraw(run, _outdated(run, decisions))
    except PermissionError:  # a spreadsheet has it open, which `apply` reports
        return


def withdrawn(run: Run) -> dict[Path, str]:
    """Return a token for each time that a part's files were withdrawn, with that part."""
    return {token: token.stem.partition("-")[0] for token in run.path.glob(f"{_WITHDRAWN}/[!.]*")}


def _withdraw(run: Run, parts: Iterable[str]) -> None:
    for part in parts:
        write_json({}, run.path / _WITHDRAWN / f"{part}-{uuid.uuid4().hex}.json")
        for name in (*FILES[part], "report.html"):
            copies.remove(run.path / name)


def _require_closed(run: Run, parts: Iterable[str]) -> None:
    """Stop before anything changes if a spreadsheet has a file open, which Windows then locks."""
    for path in filter(Path.exists, (run.path / name for part in parts for name in FILES[part])):
        try:
            path.replace(path)
        except PermissionError:
            raise BusyError(
                f"{path} is open in another program, or read-only, so it is as it was. "
                "Close it, and repeat the command."
            ) from None
