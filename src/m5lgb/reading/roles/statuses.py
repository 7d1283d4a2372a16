"""Values that may mark rows as no sales: cancelled orders, quotations, money beside units."""

import re
from collections.abc import Sequence

import polars as pl

from m5lgb.reading.grid.series import as_text
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import filters, words
from m5lgb.reading.roles.columns import Assignment, role_of
from m5lgb.reading.roles.evidence import FEW, HEAD
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import different, plain
from m5lgb.reading.values.numbers import is_flag, says_yes

_SUSPECT = f"{words.NO_SALE}|{words.ORDER}|{words.UNITS}|{words.ACTUAL}"
_PAIRED = 0.8  # of the series and dates, for a column to name the measures of each


def check(table: pl.DataFrame, roles: Assignment, settings: TableSettings) -> None:
    """Ask about a status that is not plainly a sale, and any value that is named like none."""
    names = [*roles.unused(table), *(key for key in roles.keys if not role_of(key))]
    for column in table.head(HEAD).select(names):
        name, header = column.name, plain(column.name)
        is_mark, is_status = re.fullmatch(words.MARK, header), bool(re.search(words.STATUS, header))
        has_few = (is_status or not column.dtype.is_numeric()) and column.n_unique() <= FEW
        texts = list(map(str, table[name].unique().head(HEAD))) if has_few else []
        is_status |= header == "state" and any(_named(texts, words.SALE))
        if not (is_mark or (is_status and len(texts) > 1) or _named(texts, _SUSPECT)):
            continue
        values = open_values(table, name, roles.units, settings)
        others = _measures(table, name, values, roles)
        if name not in roles.keys:
            others += _marks(table[name], values) if is_mark else _named(values, words.NO_SALE)
            others += _named(values, words.ORDER) if _named(values, words.INVOICE) else []
        others += [
            v for v in values if not _named([v], words.ACTUAL) and _named(texts, words.ACTUAL)
        ]
        if others or (is_status and len(texts) > 1 and has_strangers(values)):
            raise question(name, values, others)


def open_values(table: pl.DataFrame, name: str, units: str, settings: TableSettings) -> list[str]:
    """Return the values that no setting covers. One with no positive row is netted as a return."""
    values = as_text(different(table[name].filter(table[units] > 0))).drop_nulls().sort()
    return filters.uncounted(values, settings).to_list()


def has_strangers(values: Sequence[str]) -> bool:
    return len(_named(values, words.SALE)) < len(values)


def question(name: str, values: list[str], others: Sequence[str], *more: Choice) -> Question:
    """Propose to leave out `others`, and whatever else sounds like no sale."""
    covered = [filters.ANY] if filters.ANY in others or len(values) > FEW else values
    others = sorted({*others, *_named(covered, words.LIKELY_NO_SALE)})

    def leave(out: list[str]) -> Choice:
        rest = [value for value in covered if value not in out]
        purpose = (
            f"leave out {'the rows that have any' if out == [filters.ANY] else ', '.join(out)}"
        )
        return filters.choice(purpose, name, drop=out, counted=rest)

    count = filters.choice("count them all", name, counted=covered)
    each = [leave([value]) for value in covered if value != filters.ANY and has_strangers([value])]
    shown = ", ".join(values[:8]) + ", ..." * (len(values) > 8)
    problem = f"The column {name!r} has {shown}. Do all of these rows count as sales?"
    return Question(problem, *([leave(others), count] if others else [count, *more, *each[:3]]))


def _named(values: Sequence[str], pattern: str) -> list[str]:
    return [value for value in values if re.fullmatch(f"(?i)(wc-)?({pattern})", value)]


def _marks(column: pl.Series, values: list[str]) -> list[str]:
    """Return the values that say yes, in a column such as `Cancelled at`."""
    if is_flag(column):
        texts = pl.Series(values, dtype=pl.String)
        return texts.filter(says_yes(texts)).to_list()
    return [filters.ANY] if _named(values, r".*([a-z]{2}|\d[-/.]\d+[-/.]\d).*") else []


def _measures(table: pl.DataFrame, name: str, values: list[str], roles: Assignment) -> list[str]:
    """Return the values that are money, where each series and date also has a row of units."""
    units = _named(values, words.UNITS)
    if not units or not (money := [v for v in _named(values, words.MONEY) if v not in units]):
        return []
    cell = [roles.date, *(key for key in roles.keys if key != name)]
    pairs = table.n_unique([*cell, name]) / table.n_unique(cell) / table[name].n_unique()
    return money if pairs >= _PAIRED else []
