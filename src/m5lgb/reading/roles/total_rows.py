"""Rows that look like totals. A name is only a hint: the numbers must bear it out."""

from collections.abc import Sequence

import polars as pl

from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import filters
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.roles.totals import HINT, NAME, NO_TOTALS, ROUNDING, TOTAL, check_outline
from m5lgb.reading.sheet import Reading, different, headers
from m5lgb.reading.values.numbers import roughly

_UNITS, _PARTS = "__units__", "__parts__"
_ONLY_SUMS = Choice("keep it, and drop only true sums", {"format.totals": "sums"})
_MOST_PERIODS = 0.9  # in which a total is no less than its parts; returns may undo the rest


def without_named(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """Less the rows that are called Total, or the like, and are one."""
    keys = list(roles.keys)
    labels = [*keys, *roles.attributes, *roles.unused(table)] if reading.dates_across else keys
    if not keys or not (named := _named(table, labels)).any():
        return table
    if reading.dates_across and len(keys) == 1:
        rest = table.filter(~named).with_columns(roughly(table[roles.units]).filter(~named))
        check_outline(rest, keys[0], roles.date, roles.units)
    # With a key blank, it cannot be a series.
    nameless = named & table.select(pl.any_horizontal(pl.col(keys).is_null())).to_series()
    table = _dropped(table, nameless, labels, reading)
    rows = table.select(roles.date, *keys, roughly(table[roles.units]).alias(_UNITS))
    masks = pl.DataFrame({key: _named(table, [key]) for key in keys})
    ordinary = rows.filter(~masks.select(pl.any_horizontal(pl.all())).to_series())
    totals = []
    for mask in filter(any, masks.unique(maintain_order=True).iter_rows()):
        summed = [key for key, is_named in zip(keys, mask, strict=True) if is_named]
        alike = masks.select(pl.all_horizontal(pl.col(k) == (k in summed) for k in keys))
        for _, candidate in rows.filter(alike.to_series()).group_by(summed, maintain_order=True):
            if _is_total(candidate, ordinary, roles.date, summed, reading):
                totals.append(candidate.select(keys).unique())
    if not totals:
        return table
    chosen = table.select(pl.struct(keys).is_in(pl.concat(totals).to_struct().implode()))
    return _dropped(table, chosen.to_series(), keys, reading)


def _named(table: pl.DataFrame, labels: Sequence[str]) -> pl.Series:
    named = pl.repeat(False, table.height, eager=True)
    for name in labels:
        values = different(table[name]).drop_nulls()
        if len(totals := values.filter(values.cast(pl.String).str.contains(NAME))):
            named |= table[name].is_in(totals.implode()).fill_null(False)
    return named


def _dropped(
    table: pl.DataFrame, rows: pl.Series, labels: Sequence[str], reading: Reading
) -> pl.DataFrame:
    if rows.any():
        reading.guessed["totals"] = "sums"
    return reading.without_rows(table, rows, TOTAL, labels)


def _is_total(
    candidate: pl.DataFrame, others: pl.DataFrame, date: str, summed: list[str], reading: Reading
) -> bool:
    """`summed` are the keys in which it is named like one."""
    cell = [name for name in candidate.columns if name not in (*summed, _UNITS)]
    if rest := [name for name in cell if name != date]:
        others = others.join(candidate, rest, "semi")
    plain = others.filter(~pl.any_horizontal(pl.col(summed).str.contains(HINT).fill_null(True)))
    if others.is_empty():
        return False
    sums = (_beside(candidate, parts, cell) for parts in (others, plain))
    gap = (pl.col(_UNITS) - pl.col(_PARTS)).abs() <= ROUNDING * pl.col(_PARTS).abs()
    is_exact = any(both.select(gap.all()).item() for both in sums)
    label, key = candidate[summed[0]][0], summed[0]
    if reading.format.totals == "none":
        if is_exact and plain.n_unique(summed) > 1:
            leave = filters.choice("leave it out", "drop", key, [label])
            reading.ask(f"The {key} {label!r} is the sum of the others.", leave)
        return False
    if is_exact and (plain.n_unique(summed) > 1 or candidate[_UNITS].sum()):
        return True
    covers = _covers(_beside(candidate, plain, cell)) and plain.n_unique(summed) > 1
    if reading.format.totals is None:
        problem = f"The {key} {label!r} is named like a total, but is not the sum of the others."
        leave = filters.choice("leave it out", "drop", key, [label])
        if not covers:
            raise Question(problem, _ONLY_SUMS, leave)
        reading.ask(problem, leave, NO_TOTALS)
    return covers


def _beside(candidate: pl.DataFrame, parts: pl.DataFrame, cell: list[str]) -> pl.DataFrame:
    sums = parts.group_by(cell).agg(pl.sum(_UNITS).alias(_PARTS))
    own_sums = candidate.group_by(cell).agg(pl.sum(_UNITS))
    return own_sums.join(sums, cell, "full", nulls_equal=True).select(_UNITS, _PARTS).fill_null(0)


def _covers(both: pl.DataFrame) -> bool:
    """As a total does that also holds what the export left out, or holds whole weeks."""
    enough = pl.col(_UNITS) >= (1 - ROUNDING) * pl.col(_PARTS)
    share = both.filter(pl.col(_UNITS) != 0).select(enough.mean()).item()
    overall = both.sum().select(enough).item()
    return share is None or bool(overall and share >= _MOST_PERIODS)


def without_summary_lines(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """Less the lines with no item that sum the next ones: an order's, or a group's heading."""
    if not roles.keys or not any(table[key].has_nulls() for key in roles.keys):
        return table
    units, first = roughly(table[roles.units]), pl.col(headers(table)[0])
    heads = table.select(pl.all_horizontal(pl.col(roles.keys).is_null())).to_series()
    for run in (heads.cum_sum(), table.select(first.rle_id()).to_series()) if heads.any() else ():
        runs = pl.DataFrame({"head": heads, "units": units, "run": run}).group_by("run")
        head, sold = pl.col("head"), pl.col("units")
        sums = runs.agg(
            head.first(), count=pl.len(), heads=head.sum(), left=2 * sold.first() - sold.sum()
        )
        sums = sums.filter(pl.col("heads") > 0)
        fits = head & (pl.col("heads") == 1) & (pl.col("left").abs() < 1e-6)
        if sums.select(fits.all() & (pl.col("count") > 2).any()).item():
            return reading.without_rows(table, heads, "the sum of the lines under it")
    return table
