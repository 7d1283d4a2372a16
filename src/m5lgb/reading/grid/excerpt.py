"""Reading a large table by an excerpt: some whole series, and a row for each value of a column.

The excerpt settles the columns' roles and formats for all parts. If cleaning it only turns each
value into another, the parts look their values up in it, and no row of theirs is cleaned.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

import polars as pl

from m5lgb.reading.cells.coded import LABELS, Coded, distinct
from m5lgb.reading.cells.dealing import Dealt
from m5lgb.reading.cells.layouts import without_overlap
from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.grid.series import series_lots
from m5lgb.reading.roles.cleaning import cleaned
from m5lgb.reading.roles.columns import Assignment, role_of
from m5lgb.reading.roles.evidence import FEW
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import ORIGIN, SALE, Reading

_SAMPLE = 200_000  # rows of whole series, on which shares and patterns are judged
_SAMPLED = "__sampled__"
Excerpt = tuple[pl.Series, pl.DataFrame]  # some places in a part, and the rows there


def cleaned_parts(
    dealt: Dealt, settings: TableSettings, reading: Reading
) -> tuple[Parts, Assignment]:
    """Return the typed rows of sales. Those of a large table still have totals and copies."""
    parts, given, may_overlap = dealt.parts, dealt.columns, dealt.may_overlap
    if dealt.roles is None:
        table, roles = cleaned(parts.held[0].load().rows, given, settings, reading)
        return Parts.of(table), roles
    places, tables = zip(*parts.each(partial(_excerpt, dealt.roles, parts.height)), strict=True)
    excerpt, trial = pl.concat(tables, how="diagonal_relaxed"), reading.aside()
    order = excerpt.select(pl.arg_sort_by(ORIGIN, maintain_order=True)).to_series()
    typed, roles = cleaned(excerpt[order], given, settings, trial, is_whole=False)
    reading.notes[:] = dict.fromkeys([*trial.notes[:1], *reading.notes, *trial.notes])
    forms = {name: trial.guessed[name] for name in ("dates", "decimal") if name in trial.guessed}
    models: Sequence[Excerpt | None] = [None] * len(parts)
    if typed.height == excerpt.height and not trial.asked and _is_by_value(roles, trial):
        typed, ends = typed.drop(SALE, strict=False)[order.arg_sort()], accumulate(map(len, places))
        models = [(own, typed[end - len(own) : end]) for own, end in zip(places, ends, strict=True)]

    def clean(part: Coded, model: Excerpt | None, own: Reading) -> Coded | pl.DataFrame:
        if model and (known := part.recoded(*model)) and _has_single_rows(known, roles):
            return known
        table, own = part.decoded().collect(), replace(own, format=own.format.replace(**forms))
        table = without_overlap(table, own) if may_overlap else table
        return cleaned(table, given, settings, own, is_whole=False)[0]

    return parts.replaced(clean, models, reading), roles


def with_every_date(parts: Parts, roles: Assignment) -> pl.DataFrame:
    """Return some whole series, and each date's first row with units and its first without."""
    if not parts.workers:
        return parts.held[0].load().rows
    height, date, units = parts.height, roles.date, roles.units

    def rows_of(part: Coded) -> pl.DataFrame:
        days = part.by_row([date], lambda own: own[date].to_physical() * 2)
        kinds = days + part.by_row([units], lambda own: own[units].is_null())
        sample = _sampled(part, roles.keys, height)
        places = pl.concat([sample, kinds.arg_unique()]).unique()
        return part.take(places).with_columns(places.is_in(sample.implode()).alias(_SAMPLED))

    rows = pl.concat(parts.each(rows_of), how="diagonal").sort(*ORIGIN, date)
    is_first = pl.struct(date, pl.col(units).is_null()).is_first_distinct()
    return rows.filter(pl.col(_SAMPLED) | is_first).drop(_SAMPLED)


def _sampled(part: Coded, keys: Sequence[str], height: int) -> pl.Series:
    """Return the places of some series' rows. The keys and the table's `height` choose them."""
    rows = part.by_row(keys, lambda own: series_lots(own, keys) / 2.0**64 <= _SAMPLE / height)
    return rows.arg_true().head(_SAMPLE)


def _excerpt(roles: Assignment, height: int, part: Coded) -> Excerpt:
    """A status comes with each number of units, since only its rows of sales are asked about."""
    unused = roles.unused(pl.DataFrame(schema=part.columns))
    statuses = [name for name in unused if name in part.values and len(part.values[name]) <= FEW]
    pairs = (part.rows.select(name, roles.units).hash_rows().arg_unique() for name in statuses)
    moves = (_changes(part, name) for name in unused if name in part.values and role_of(name))
    places = pl.concat([part.witnesses(unused), _sampled(part, roles.keys, height), *pairs, *moves])
    places = places.unique().sort()
    return places, part.take(places)


def _changes(part: Coded, name: str) -> pl.Series:
    """Return the places of rows that show a column to vary within a series, as no attribute may."""
    rows = part.rows.with_row_index(_SAMPLED).unique([LABELS, name], keep="first")
    rows = rows.filter(part.values[name][name].is_not_null().gather(rows[name]))
    return rows.filter(pl.col(LABELS).is_duplicated()).sort(LABELS, _SAMPLED)[_SAMPLED][:2]


def _is_by_value(roles: Assignment, trial: Reading) -> bool:
    """Return false if a price or a count of stock is read together with its row's units."""
    is_count = roles.in_stock and not trial.settled("stock is a flag", bool)
    return trial.guessed.get("prices") != "line" and not is_count


def _has_single_rows(part: Coded, roles: Assignment) -> bool:
    """Return whether no series has two rows for a date, which something would have to explain."""
    if not {*roles.keys, *roles.attributes} <= set(part.values[LABELS].columns):
        return False
    series = part.by_row(roles.keys, lambda own: distinct(own.select(roles.keys))[1].cast(pl.Int64))
    days = part.by_row([roles.date], lambda own: own[roles.date].cast(pl.Int32))
    return (series * 2**32 + days).n_unique() == part.height
