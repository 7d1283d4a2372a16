"""Totals and subtotals among the sales, which would double the demand.

A total is a line that equals the sum of others in every period: of the lines just before it, of
those just after it, or of those that share its labels. Lines are compared by a few projections of
their sales, which add up as the sales do.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import scipy

from m5lgb.data.arrays import Bools, Floats, Ints
from m5lgb.data.hierarchy import group_index, summing_matrix
from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import filters
from m5lgb.reading.sheet import LINE, Reading, where

# Labels that are only a word for a total, and those that hold one.
NAME = r"(?i)^((grand |sub ?)?(total|sum)s?( sales| units| qty| quantity)?:?|ytd)$"
HINT = (
    r"(?i)tota+l|\b(ytd|sums?|summ[ae]|somme|suma|all|alle|overall|result|i alt)\b|gesamt|ergebnis"
    r"|razem|celkem|yhteensä|összesen|toplam|ukupno|итог|всего|σύνολο|合计|总计|合計|総計|小計|합계"
)
TOTAL = "a total"
NO_TOTALS = Choice("keep it as a series", {"format.totals": "none"})
ROUNDING = 0.005  # how far a line that is named like a total may be off
_EXACT = 1e-9
_FEWEST_SALES = 6  # periods, for a sum to be no coincidence
_FEWEST_UNITS = 20  # or so many units, in a line that is named like a total
_AMPLE_ROWS = 100_000
_MOST_SEARCHED = 300  # lines, among which a total's parts are sought wherever they stand


def without_sums(
    table: pl.DataFrame, labels: Sequence[str], date: str, units: str, reading: Reading
) -> pl.DataFrame:
    """Less the series that are sums of others."""
    if reading.format.totals == "none":
        return table
    # In a pivot table's compact form, one label stands on several lines.
    outline = reading.dates_across and len(labels) == 1
    repeats = outline and table.n_unique([*labels, date]) < table.height
    line = [*labels, LINE] if repeats else list(labels)
    sample = _on_some_dates(table, line, date, units)
    lines = projected(sample, line, date, units)
    are_sums = which_are_sums(lines, labels, reading)
    if not repeats and lines.height <= _MOST_SEARCHED:
        are_sums[~are_sums] = _scattered_sums(sample, lines.filter(~are_sums), line, date, units)
    if repeats and are_sums.any():
        _refuse_outline(lines.filter(~are_sums), labels[0], table)
    return without_lines(table, lines.filter(are_sums).select(line), reading)


def without_lines(table: pl.DataFrame, lines: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if lines.is_empty():
        return table
    reading.guessed["totals"] = "sums"
    marked = lines.with_columns(__total__=True)
    rows = table.join(marked, lines.columns, "left", nulls_equal=True, maintain_order="left")
    labels = [name for name in lines.columns if name != LINE]
    return reading.without_rows(table, rows["__total__"], TOTAL, labels)


def which_are_sums(lines: pl.DataFrame, labels: Sequence[str], reading: Reading) -> Bools:
    """Of `projected` lines, in the order of their file."""
    return _Lines.of(lines, labels).totals(reading)


def _scattered_sums(
    table: pl.DataFrame, lines: pl.DataFrame, labels: list[str], date: str, units: str
) -> Bools:
    """Lines named like totals that are, on every date, the sum of some others."""
    hinted = lines.select(pl.any_horizontal(pl.col(labels).str.contains(HINT))).to_series()
    hinted = hinted.fill_null(False) & (lines["__sales__"] >= _FEWEST_SALES)
    are_sums = np.zeros(lines.height, bool)
    if not hinted.any():
        return are_sums
    rows = table.join(lines.select(labels).with_row_index("__row__"), labels)
    periods = rows[date].rank("dense").to_numpy() - 1
    sales = np.zeros((periods.max() + 1, lines.height))
    np.add.at(sales, (periods, rows["__row__"].to_numpy()), rows[units].fill_null(0).to_numpy())
    parts = sales[:, ~hinted.to_numpy()]
    for line in hinted.arg_true() if parts.size else ():
        chosen = (
            scipy.optimize.nnls(parts, sales[:, line], maxiter=50 * parts.shape[1])[0].round() == 1
        )
        varied = np.linalg.matrix_rank(parts[:, chosen]) > 1 if chosen.any() else False
        is_ample = sales[:, line].sum() >= _FEWEST_UNITS * chosen.sum()
        is_equal = np.allclose(parts[:, chosen].sum(axis=1), sales[:, line], 1e-4)
        are_sums[line] = varied and is_ample and is_equal
    return are_sums


def check_outline(table: pl.DataFrame, label: str, date: str, units: str) -> None:
    """Of a wide table, less its grand total, which the groups would otherwise seem to disprove."""
    if table.n_unique([label, date]) < table.height:
        lines = projected(table, [label, LINE], date, units)
        if heads := _Lines.of(lines, [label]).outline_heads():
            _refuse_outline(lines.filter(~pl.int_range(pl.len()).is_in(heads)), label, table)


def _refuse_outline(lines: pl.DataFrame, label: str, table: pl.DataFrame) -> None:
    if lines[label].is_duplicated().any():
        raise InputError(
            f"{where(table)}: the column {label!r} holds both groups and their members, as a pivot "
            "table's compact form does. Show it in tabular form, with a column for each."
        )


def _on_some_dates(table: pl.DataFrame, line: list[str], date: str, units: str) -> pl.DataFrame:
    """What holds in every period holds in some of them."""
    if table.height <= _AMPLE_ROWS:
        return table
    dates = table[date].unique().sort()
    step = max(min(table.height // _AMPLE_ROWS, len(dates) // 30), 1)
    return table.select(*line, date, units).filter(
        pl.col(date).is_in(dates.reverse().gather_every(step).implode())
    )


def projected(
    table: pl.DataFrame, line: list[str], date: str, units: str, *more: pl.Expr
) -> pl.DataFrame:
    """A row for each line, with its projections and `more`."""
    day, sold = pl.col(date).to_physical(), pl.col(units).fill_null(0)
    waves = ((sold * (day * speed).sin()).sum() for speed in (1.0, 2.3, 4.1))
    return table.group_by(line, maintain_order=True).agg(
        *more,
        __sums__=pl.concat_list(sold.sum(), *waves).list.to_array(4),
        __sales__=pl.col(date).filter(sold != 0).n_unique(),
        __steady__=(sold.min() == sold.max()) & (pl.len() > 1),
    )


@dataclass(frozen=True, eq=False)
class _Lines:
    labels: pl.DataFrame
    sums: Floats  # [lines, projections]; the first is the plain sum
    hinted: Bools
    ample: Bools
    steady: Bools  # standing orders may add up by chance, however long they stand

    @classmethod
    def of(cls, lines: pl.DataFrame, labels: Sequence[str]) -> "_Lines":
        hints = (pl.col(name).str.contains(HINT) | pl.col(name).is_null() for name in labels)
        return cls(
            lines.select(labels),
            lines["__sums__"].to_numpy(),
            lines.select(pl.any_horizontal(hints)).to_series().to_numpy(),
            lines["__sales__"].to_numpy() >= _FEWEST_SALES,
            lines["__steady__"].to_numpy(),
        )

    def totals(self, reading: Reading) -> Bools:
        """Subtotals come out first, and then the totals of what is left."""
        are_sums = np.zeros(len(self.sums), bool)
        if reading.dates_across and self.labels.width == 1:
            are_sums[self.outline_heads()] = True
        while new := self._new_totals(np.flatnonzero(~are_sums), bool(are_sums.any()), reading):
            are_sums[new] = True
        rest = np.flatnonzero(~are_sums)
        last, others = self.sums[rest[-1:]], self.sums[rest[:-1]].sum(axis=0)
        if (
            len(rest) > 2
            and _near(last, others, _EXACT)[0]
            and last[0, 0]
            and not reading.format.totals
        ):
            key, label = self.labels.columns[-1], self.labels.row(rest[-1])[-1]
            problem = f"{self._name(rest[-1])} equals the sum of the other series, and is kept."
            reading.ask(problem, NO_TOTALS, filters.choice("leave it out", "drop", key, [label]))
        return are_sums

    def _name(self, line: int) -> str:
        return " ".join(filter(None, self.labels.row(line)))

    def _new_totals(self, rows: Ints, has_totals: bool, reading: Reading) -> list[int]:
        """Subtotals share out all series between them. A sum of only a few needs more proof."""
        sums, selling = self._sums_among(rows, has_totals), set(rows[self.sums[rows, 0] > 0])
        subtotals = {line: parts for line, parts in sums.items() if len(parts) < len(selling) - 1}
        if self._share_out(subtotals, selling - (sums.keys() - subtotals.keys())):
            subtotals = {}
        for line in subtotals:
            if not self.hinted[line] and not reading.format.totals:
                raise Question(
                    f"{self._name(line)} is, in every period, the sum of "
                    f"{' and '.join(map(self._name, sorted(subtotals[line])[:3]))}"
                    f"{' and others' * (len(subtotals[line]) > 3)}. It may be their total, or "
                    "something that is sold with each.",
                    NO_TOTALS,
                    Choice("drop it as a total", {"format.totals": "sums"}),
                )
            if not self.ample[line] and self.sums[line, 0] < _FEWEST_UNITS:
                del sums[line]
        return list(sums)

    def _share_out(self, subtotals: dict[int, Ints], lines: set[int]) -> bool:
        """Whether each line is a subtotal, one of their parts, or a total of them."""
        higher = lines - {line for parts in subtotals.values() for line in parts}
        if not subtotals or higher <= subtotals.keys():
            return bool(subtotals)
        totals = self._sums_among(np.array(sorted(higher)), True)
        of_subtotals = {line: parts for line, parts in totals.items() if line not in subtotals}
        return self._share_out(of_subtotals, higher)

    def _sums_among(self, rows: Ints, has_totals: bool) -> dict[int, Ints]:
        """Each line that is a sum by more than chance, with its parts."""
        sums: dict[int, Ints] = {}
        for line, parts in self._candidates(rows):
            parts = parts[self.sums[parts].any(axis=1)]
            # A few series that move in step, or never move, may add up by chance.
            unlike = np.linalg.matrix_rank(self.sums[parts], rtol=1e-6) > 1 if len(parts) else False
            of_all = len(parts) == len(rows) - 1 > 2 and not self.steady[line]
            proven = (self.ample[line] and unlike) or of_all
            named = self.hinted[line] and len(parts) >= 2 - has_totals
            if (proven or named) and not (len(parts) == 1 and parts[0] in sums):
                sums[line] = max(parts, sums.get(line, parts), key=len)
        return sums

    def _candidates(self, rows: Ints) -> Iterator[tuple[int, Ints]]:
        """Each line that equals a sum, with the lines of that sum."""
        rows = rows[self.sums[rows, 0] > 0]
        tolerance = np.where(self.hinted, ROUNDING, _EXACT)
        eligible = self.hinted | self.ample | (len(rows) < 1000)
        for order in (rows, rows[::-1]) if len(rows) > 1 else ():
            starts, equal = _runs_before(self.sums[order], tolerance[order])
            equal &= eligible[order]
            yield from ((order[i], order[starts[i] : i]) for i in np.flatnonzero(equal))
        for names in self._groupings() if len(rows) > 1 else ():
            groups = group_index(self.labels[rows].fill_null(""), names)
            others = (summing_matrix(groups) @ self.sums[rows])[groups] - self.sums[rows]
            equal = _near(self.sums[rows], others, tolerance[rows]) & eligible[rows]
            equal &= self.hinted[rows] | (np.bincount(groups)[groups] > 2)
            for i in np.flatnonzero(equal):
                yield rows[i], rows[(groups == groups[i]) & (rows != rows[i])]

    def _groupings(self) -> set[tuple[str, ...]]:
        names = self.labels.columns
        but_one = (tuple(other for other in names if other != name) for name in names)
        return {(), *((name,) for name in names), *but_one} - {tuple(names)}

    def outline_heads(self) -> list[int]:
        """If every line is a head or one of the members just under it, that is no chance."""
        starts, equal = _runs_before(self.sums[::-1], np.full(len(self.sums), _EXACT))
        heads, at = [], len(self.sums) - 1
        while at >= 0 and equal[at]:
            heads.append(len(self.sums) - 1 - at)
            at = starts[at] - 1
        return heads if at < 0 and 1 < len(heads) <= 0.4 * len(self.sums) else []


def _runs_before(sums: Floats, tolerance: Floats) -> tuple[Ints, Bools]:
    """For each line, the start of the nearest sum of the lines before it; and if they are equal."""
    before = np.cumsum(sums, axis=0) - sums
    least = before[:, 0] - sums[:, 0] * (1 + tolerance + 1e-7)
    starts = np.minimum(np.searchsorted(before[:, 0], least), np.arange(len(sums)))
    return starts, _near(sums, before - before[starts], tolerance) & (sums[:, 0] > 0)


def _near(one: Floats, other: Floats, tolerance: Floats | float) -> Bools:
    """The plain sum is far larger than the other projections, and so is held apart."""
    gap, size = np.abs(one - other), np.abs(one)
    slack = _EXACT * size[:, 0]
    close = gap[:, 1:].sum(axis=1) <= 3 * tolerance * size[:, 1:].sum(axis=1) + 1e3 * slack
    return np.asarray(close & (gap[:, 0] <= tolerance * size[:, 0] + slack))


def is_total_column(name: str, values: Floats, before: Floats, dated: Floats) -> bool:
    """In a wide table: by its name, or as the sum of all dates or of those just `before` it."""
    sums = np.hstack([np.cumsum(before[:, ::-1], axis=1)[:, 1:], dated.sum(axis=1, keepdims=True)])
    adds_up = values.any() and np.isclose(sums, values[:, None], ROUNDING).all(axis=0).any()
    return bool(adds_up or re.search(HINT, name))
