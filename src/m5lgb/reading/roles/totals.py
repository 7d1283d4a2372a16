"""Totals and subtotals among the sales, which would double the demand.

A line is dropped if it is named like a total and is the sum of others in every period. With only
the name, or only the sum, it is asked about. Lines are compared by a few projections of their
sales, which add up as the sales do.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl
import scipy

from m5lgb.data.arrays import Bools, Floats, Ints
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.errors import InputError
from m5lgb.reading.grid.series import UNKNOWN, on_some_dates
from m5lgb.reading.questions import Question
from m5lgb.reading.roles import filters
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import LINE, Reading

# Labels that are only a word for a total, and those that hold one.
NAME = r"(?i)^((grand |sub ?)?(total|sum)s?( sales| units| qty| quantity)?:?|ytd)$"
HINT = (
    r"(?i)tota+l|\b(ytd|sums?|summ[ae]|somme|suma|all|alle|overall|result|i alt)\b|gesamt|ergebnis"
    r"|razem|celkem|yhteensä|összesen|toplam|ukupno|итог|всего|σύνολο|合计|总计|合計|総計|小計|합계"
)
TOTAL = "a total"
_ROUNDING, _EXACT = 0.005, 1e-9  # how far a sum may be off, if it is named like one and if not
_FEWEST_SALES, _FEWEST_UNITS = 6, 20  # periods with a sale, or units, for a sum to be no chance
_SAMPLE = 100_000  # rows
_SPEEDS = 1 + 0.37 * np.arange(11) ** 1.3  # of the waves projected on; any unrelated ones will do
_MOST_SEARCHED = 300  # lines, among which a total's parts are sought wherever they stand


def without_sums(
    table: pl.DataFrame, roles: Assignment, settings: TableSettings, reading: Reading
) -> pl.DataFrame:
    """Return the table less its totals. A wide one may have one label on several lines."""
    labels = [*roles.keys, *(name for name in roles.attributes if not table[name].has_nulls())]
    repeats = reading.dates_across and table.n_unique([*labels, roles.date]) < table.height
    line = [*labels, *[LINE] * repeats]
    sample = on_some_dates(table.select(*line, roles.date, roles.units), roles.date, _SAMPLE)
    lines = projected(sample, line, roles.date, roles.units)
    are_sums = which_are_sums(lines, labels, settings, reading)
    return without_lines(table, lines.filter(are_sums).select(line), reading)


def without_lines(table: pl.DataFrame, lines: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if lines.is_empty():
        return table
    marked = lines.with_columns(__total__=True)
    rows = table.join(marked, lines.columns, "left", nulls_equal=True, maintain_order="left")
    labels = [name for name in lines.columns if name != LINE]
    return reading.without_rows(table, rows["__total__"], TOTAL, labels)


def projected(
    table: pl.DataFrame, line: list[str], date: str, units: str, *more: pl.Expr
) -> pl.DataFrame:
    """Return a row for each line, with its projections and `more`. The first is the plain sum."""
    day, sold = pl.col(date).to_physical(), pl.col(units).fill_null(0)
    waves = {f"__{n}__": sold * (day * speed).sin() for n, speed in enumerate(_SPEEDS)}
    return (
        table.with_columns(**waves)
        .group_by(line, maintain_order=True)
        .agg(
            *more,
            __sums__=pl.concat_arr(sold.sum(), *map(pl.sum, waves)),
            __ample__=pl.col(date).filter(sold != 0).n_unique() >= _FEWEST_SALES,
        )
    )


def which_are_sums(
    lines: pl.DataFrame, labels: Sequence[str], settings: TableSettings, reading: Reading
) -> Bools:
    """Return which of the `projected` lines, in their file's order, are totals."""
    given, size = settings.format.totals, lines["__sums__"].arr.first().to_numpy()
    answered = (filters.is_listed(lines[name], filters.counted(settings, name)) for name in labels)
    is_open = ~np.any([column.to_numpy() for column in answered], axis=0)
    named, hinted = (_holds(lines, labels, words) & is_open for words in (NAME, f"{HINT}|^$"))
    ample, are_sums = lines["__ample__"].to_numpy(), np.zeros(lines.height, bool)
    while True:  # subtotals come out first, and then the totals of what is left
        rest = np.flatnonzero(~are_sums & (size > 0))
        found = _sums(lines[rest], labels, hinted[rest]).items()
        sums = {rest[line]: rest[parts] for line, parts in found if is_open[rest[line]]}
        several = [line for line in sums if len(sums[line]) > 1]
        # Subtotals share out all series between them, but for a grand total. Chance does not.
        covered = {*several, *(part for line in several for part in sums[line])}
        share_out = len(covered) + (len(several) > 1) >= len(rest)
        unnamed = [n for n in several if share_out or (ample[n] and _differ(lines[sums[n]]))]
        is_sure = named | (hinted & (share_out | ample | (size >= _FEWEST_UNITS)))
        of_one = [n for n in sums if named[n] or (are_sums.any() and not hinted[sums[n][0]])]
        new = [n for n in (*several, *of_one) if is_sure[n]] or unnamed * (given == "sums")
        if not new:
            break
        are_sums[new] = True
    if len(labels) == 1 and len(several) > 1 and lines[rest][labels[0]].is_duplicated().any():
        raise InputError(
            f"The column {labels[0]!r} holds both groups and their members, as a pivot table's "
            "compact form does. Show it in tabular form, with a column for each."
        )
    ask = partial(_ask, lines, labels)
    if given == "none" or (given is None and settings.headers is not None):
        ask(are_sums, "is a total that the mapping does not cover", True)
    if given in (None, "named"):
        is_unnamed = np.isin(np.arange(lines.height), unnamed)
        ask(is_unnamed, "is always the sum of other series, as a total or a deposit is", share_out)
        others = size[~hinted & ~are_sums]
        towers = _holds(lines, labels, HINT) & hinted & ample & (size > 2 * others.max(initial=0))
        suspects = ~are_sums & (size > 0) & (named | towers) & others.any()
        # A total may hold a few items that the export leaves out, or lack a few of its rows.
        is_likely = others.sum() / 1.5 <= size[suspects].sum() <= 1.5 * others.sum()
        ask(suspects, "is named like a total, but is not the sum of the others", is_likely)
    if are_sums.any():
        reading.guessed["totals"] = "named"
    return np.asarray(are_sums | (named & (size == 0) & are_sums.any()))


def _ask(
    lines: pl.DataFrame, labels: Sequence[str], which: Bools, problem: str, is_likely: bool
) -> None:
    """Ask by the label that those lines have most nearly to themselves."""
    if (suspects := lines.filter(which)).is_empty():
        return
    sharing = {name: lines.join(suspects, name, "semi", nulls_equal=True).height for name in labels}
    name = min(labels, key=lambda name: (not _holds(suspects, [name], HINT).all(), sharing[name]))
    if sharing[name] <= 2 * suspects.height or _holds(suspects, [name], HINT).all():
        values = suspects[name].fill_null(UNKNOWN).unique(maintain_order=True).to_list()
        leave = filters.choice("leave it out", name, drop=values)
        keep = filters.choice("keep it as a series", name, counted=values)
        choices = (leave, keep) if is_likely else (keep, leave)
        raise Question(f"The {name} {', '.join(map(repr, values[:5]))} {problem}.", *choices)


def _holds(lines: pl.DataFrame, labels: Sequence[str], words: str) -> Bools:
    found = (pl.col(name).fill_null("").str.contains(words) for name in labels)
    return lines.select(pl.any_horizontal(found)).to_series().to_numpy()


def _differ(parts: pl.DataFrame) -> bool:
    """Return whether they move apart. Standing orders add up by chance, however long they stand."""
    return bool(np.linalg.matrix_rank(parts["__sums__"].to_numpy(), rtol=1e-6) > 1)


def _sums(lines: pl.DataFrame, labels: Sequence[str], hinted: Bools) -> dict[int, Ints]:
    """Return each line that equals a sum of others, with the most parts that it can have."""
    found = _candidates(lines, labels, hinted) if lines.height > 1 else ()
    return dict(sorted(((n, parts) for n, parts in found if len(parts)), key=lambda s: len(s[1])))


def _candidates(
    lines: pl.DataFrame, labels: Sequence[str], hinted: Bools
) -> Iterator[tuple[int, Ints]]:
    """Yield the sums of the lines just before or after, of those that share labels, or of any."""
    sums, tolerance = lines["__sums__"].to_numpy(), np.where(hinted, _ROUNDING, _EXACT)
    eligible = hinted | lines["__ample__"].to_numpy() | (lines.height <= _MOST_SEARCHED)
    rows, few = np.arange(len(sums)), sums[:, :4]  # these are enough to test a sum
    for order in (rows, rows[::-1]):
        before = np.cumsum(few[order], axis=0) - few[order]
        least = before[:, 0] - few[order, 0] * (1 + tolerance[order] + 1e-7)
        starts = np.minimum(np.searchsorted(before[:, 0], least), rows)
        equal = _near(few[order], before - before[starts], tolerance[order]) & eligible[order]
        yield from ((order[i], order[starts[i] : i]) for i in np.flatnonzero(equal))
    but_one = (tuple(other for other in labels if other != name) for name in labels)
    for shared in sorted({(), *zip(labels), *but_one} - {tuple(labels)}):
        groups = group_index(lines.select(labels).fill_null(""), shared)
        equal = _near(few, (summing_matrix(groups) @ few)[groups] - few, tolerance) & eligible
        for line in rows[equal]:
            yield line, rows[(groups == groups[line]) & (rows != line)]
    plain = rows[~hinted]
    for line in rows[hinted] if 1 < len(plain) <= _MOST_SEARCHED else ():
        weights = scipy.optimize.nnls(sums[plain].T, sums[line], maxiter=50 * len(plain))[0]
        parts = plain[weights.round() == 1]
        is_equal = np.allclose(sums[parts].sum(axis=0), sums[line])
        if is_equal and sums[line, 0] >= _FEWEST_UNITS * len(parts):
            yield line, parts


def _near(one: Floats, other: Floats, tolerance: Floats) -> Bools:
    """The plain sum is far larger than the other projections, and so is held apart."""
    gap, size = np.abs(one - other), np.abs(one)
    slack = _EXACT * size[:, 0]
    close = gap[:, 1:].sum(axis=1) <= 3 * tolerance * size[:, 1:].sum(axis=1) + 1e3 * slack
    return np.asarray(close & (gap[:, 0] <= tolerance * size[:, 0] + slack))


def is_total_column(name: str, values: Floats, before: Floats, dated: Floats) -> bool:
    """In a wide table: by its name, or as the sum of all dates or of those just `before` it."""
    sums = np.hstack([np.cumsum(before[:, ::-1], axis=1)[:, 1:], dated.sum(axis=1, keepdims=True)])
    adds_up = values.any() and np.isclose(sums, values[:, None], _ROUNDING).all(axis=0).any()
    return bool(adds_up or re.search(HINT, name))
