"""What a cell may hold besides its value: a dash, an error, a per cent sign or a plus."""

from collections.abc import Sequence

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.sheet import where

DASH = "(?i)^([-\u2013\u2014]+|n/a)?$"
ERROR = r"^(#[A-Z][A-Z0-9/_]*[!?]|#N/A|#{3,}|Err:\d+)$"


def holds(name: str, pattern: str) -> pl.Expr:
    return pl.col(name).cast(pl.String).str.contains(pattern).fill_null(False)


def emptied(table: pl.DataFrame, names: Sequence[str], pattern: str = DASH) -> pl.DataFrame:
    texts = [name for name in names if table[name].dtype == pl.String]
    return table.with_columns(pl.when(~holds(name, pattern)).then(pl.col(name)) for name in texts)


def refuse(table: pl.DataFrame, rows: pl.Expr | pl.Series, problem: str) -> None:
    """Refuse the first of such rows, if there is one. `problem` ends with the fix."""
    if (bad := table.filter(rows)).height:
        raise InputError(f"{where(bad)}: {problem}")


def refuse_errors(table: pl.DataFrame, names: Sequence[str]) -> None:
    _refuse_cells(table, names, ERROR, "is a formula's error. Correct it.")


def refuse_percentages(table: pl.DataFrame, names: Sequence[str], fix: str) -> None:
    _refuse_cells(table, names, "%", f"is in per cent. {fix}")


def refuse_changes(table: pl.DataFrame, names: Sequence[str], fix: str) -> None:
    _refuse_cells(table, names, r"^'?\+", f"reads as a change. {fix}")


def _refuse_cells(table: pl.DataFrame, names: Sequence[str], pattern: str, problem: str) -> None:
    for name in names:
        if (bad := table.filter(holds(name, pattern))).height:
            raise InputError(f"{where(bad)}: {bad[name][0]!r} in the column {name!r} {problem}")
