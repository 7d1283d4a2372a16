"""From lines of fields to a table: its titles, its header and the width of its rows."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice
from m5lgb.reading.roles.columns import names_units
from m5lgb.reading.sheet import FILE, LINE, Reading, headers, plain, where
from m5lgb.reading.values.date_parts import under_years
from m5lgb.reading.values.dates import look_like_dates, looks_like_date

FIRST_TABLE = Choice("read only the first", {"format.tables": "first"})
ALL_TABLES = Choice("add them up", {"format.tables": "all"})
# Words for a calendar year. A fiscal one starts in a month that the file does not tell.
_YEAR = r"(?i)\W*(\b(calendar|year|yr|cy|jahr|ann[eé]e|a[nñ]o|anno|jaar|rok|år|год)|年)\W*"
_FIELDS = pl.col("fields")


@dataclass
class Header:
    """What a file's first lines say of all its rows."""

    file: str
    names: list[str]
    written: bool  # the file has a header of its own
    needed: int  # fields in a row
    reading: Reading
    empty: tuple[str, ...] = ()  # columns with neither a name nor a value
    order: list[str] | None = None  # of the columns, once a later table has changed it

    @classmethod
    def with_first_rows(
        cls, records: pl.DataFrame, file: str, reading: Reading
    ) -> tuple[Self, pl.DataFrame] | None:
        """Return the header and the table under it, or None if every line is blank."""
        if (records := _without_blank(records)).is_empty():
            return None
        head = [[cell.strip() for cell in row] for row in records["fields"].head(200).to_list()]
        start = _with_years_joined(head, _first_table_row(head))
        other_measures = _with_dates_over_measures(head, start)
        reading.count("Title lines passed over", start)
        reading.has_cells = True
        reading.captions = [cell for row in head[:start] for cell in row if cell]
        given = reading.format.header
        written = not _is_data(head[start : start + 2]) if given is None else given
        cells = head[start] if written else [""] * _usual_width(head)
        if len(named := list(reading.format.names or cells)) != len(cells):
            raise InputError(
                f"data.format.names has {len(named)} names, and {file} has {len(cells)} columns: "
                f"{head[start][:20]}. Name each one."
            )
        names = column_names(_apart(named, reading), file)
        # Some programs leave out a row's last cells where they are empty, and so do it often.
        widths = Counter(map(len, head[start + 1 :]))
        usual = (width for width, n in widths.items() if n >= max(3, len(head) / 20) and width > 1)
        needed = min([len(_filled(cells) if written else cells), *usual])
        header = cls(file, names, written, needed, reading)
        table = header.rows(records.slice(start + written), reading)
        unnamed = (name for name, cell in zip(names, cells, strict=True) if written and not cell)
        empty = (name for name in unnamed if not table[name].count())
        header.empty = tuple({*empty, *(names[place] for place in other_measures)})
        return header, table.drop(header.empty)

    def regular_rows(self, cells: pl.DataFrame, is_bare: bool = False) -> pl.DataFrame:
        """Return the table of lines that have all fields. If `is_bare`, no cell has a space."""
        table = self._finished(cells.with_columns(pl.lit(self.file).alias(FILE)), is_bare)
        is_filled = pl.any_horizontal(pl.exclude(FILE, LINE).is_not_null())
        return table.filter(is_filled) if table.to_series().has_nulls() else table

    def rows(self, records: pl.DataFrame, reading: Reading) -> pl.DataFrame:
        """Return the table of lines that may be blank or broken."""
        body = _without_blank(records).with_columns(pl.lit(self.file).alias(FILE))
        spill = body["fields"].list.slice(len(self.names)).list.join("").str.contains(r"\S")
        broken = (body["fields"].list.len() < self.needed) | spill
        problem = f"it does not have the {self.needed} fields of the other lines"
        cells = (_FIELDS.list.get(i, null_on_oob=True).alias(n) for i, n in enumerate(self.names))
        table = reading.without(body, broken, problem).select(*cells, FILE, LINE)
        return self._finished(table)

    def _finished(self, table: pl.DataFrame, is_bare: bool = False) -> pl.DataFrame:
        """Return the rows less any header among them, as where exports were pasted together."""
        cells = pl.exclude(FILE, LINE, *self.empty)
        table = table.select(cells if is_bare else trimmed(cells), FILE, LINE)
        named = [name for name in headers(table) if not name.startswith("column_") and plain(name)]
        if not (self.written and named):
            return table
        words = [name for name in named if not name.isdigit()]  # units may equal a number
        if not table[named[0]].is_in([named[0], *words]).any():
            return self._in_order(table)
        again = pl.all_horizontal(pl.col(name).is_in([name, *words]) for name in named[:3])
        pieces, start = [], 0
        for place in table.select(again.arg_true()).to_series():
            pieces.append(self._in_order(table[start:place]))
            self._begin_again(table[place], named)
            start = place + 1
        return pl.concat([*pieces, self._in_order(table[start:])])

    def _begin_again(self, row: pl.DataFrame, named: list[str]) -> None:
        self.reading.header_lines.append((self.file, row[LINE][0]))
        order = list(row.select(named).row(0))
        if set(order) == set(named) and (order != named or self.order):
            self.order = [row[name][0] if name in named else name for name in row.columns]
            if self.reading.format.tables is None:
                problem = f"{where(row)}: a second table begins, with its columns in another order."
                self.reading.ask(problem, ALL_TABLES, FIRST_TABLE)

    def _in_order(self, rows: pl.DataFrame) -> pl.DataFrame:
        if self.order is None:
            return rows
        rows = rows.rename(dict(zip(rows.columns, self.order, strict=True))).select(rows.columns)
        unwanted = pl.repeat(self.reading.format.tables == "first", rows.height, eager=True)
        return self.reading.without_rows(rows, unwanted, "a later table")


def _without_blank(records: pl.DataFrame) -> pl.DataFrame:
    return records.filter(_FIELDS.list.join("").str.contains(r"\S"))


def _with_years_joined(rows: list[list[str]], start: int) -> int:
    """Return the header's place, once a row of years above its months has been joined to it."""
    for above in range(max(start - 1, 0), min(start + 1, len(rows) - 2)):
        years = [re.sub(_YEAR, "", c) if re.search(r"\d{4}", c) else c for c in rows[above]]
        if joined := under_years(years, rows[above + 1]):
            rows[above + 1] = joined
            return above + 1
    return start


def _filled(row: list[str]) -> list[str]:
    """Return the row without its trailing empty cells."""
    return row[: next((end for end in range(len(row), 0, -1) if row[end - 1]), 0)]


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(len(_filled(row)) for row in rows).most_common(1)[0][0]


def _first_table_row(rows: list[list[str]]) -> int:
    """Return the place of the first row under the titles, which are short or have a label."""
    counts = [sum(map(bool, row)) for row in rows]
    width = _usual_width(rows)
    for index, row in enumerate(rows[:-1]):
        labelled = row[0].endswith(":") and not all(c.endswith(":") for c in row[1:width] or [""])
        # As in "From, 4 March, To, 17 March", over a line of plain words.
        words = len(rows[index + 1]) >= width > 1 and not re.search(r"\d", "".join(rows[index + 1]))
        labelled |= index < 5 and words and counts[index + 1] >= width and _has_few_dates(row)
        if labelled or (len(row) < width and not any(map(looks_like_date, row[:1]))):
            counts[index] = 0
    usual = sorted(counts)[len(counts) // 2]
    least = max(min(usual, 2), usual // 2 + 1)
    return next((index for index, count in enumerate(counts) if count >= least), 0)


def _has_few_dates(row: list[str]) -> bool:
    return 0 < sum(map(looks_like_date, row[:50])) < 3


def _with_dates_over_measures(rows: list[list[str]], start: int) -> list[int]:
    """Give the units their dates for headers, and return the places of any other measures."""
    names, above = rows[start], rows[max(start - 1, 0)]
    repeated = {name for name, count in Counter(names).items() if name and count > 2}
    units = [name for name in repeated if names_units(name)]
    if not start or len(units) != 1 or sum(look_like_dates(above)) < 3:
        return []
    dates = pl.Series(above + [""] * len(names)).replace("", None).forward_fill().fill_null("")
    others = [at for at, name in enumerate(names) if name in repeated and name not in units]
    rows[start] = [
        dates[at] if name in units else "" if name in repeated else name
        for at, name in enumerate(names)
    ]
    return others


def _apart(cells: list[str], reading: Reading) -> list[str]:
    """Return the headers with a prime on any that comes again, so that it is asked about."""
    seen: Counter[str] = Counter()
    names = []
    for cell in cells:
        may_repeat = cell and not reading.is_side and not re.search(r"\d", cell)
        names.append(cell + "'" * seen[cell] if may_repeat else cell)
        seen[cell] += 1
    if renamed := [name for name, cell in zip(names, cells, strict=True) if name != cell]:
        reading.note(f"Headers that come twice are told apart as {', '.join(renamed[:5])}.")
    return names


def _is_data(rows: list[list[str]]) -> bool:
    """Return whether the first row has a date where the next has one, and few dates in all."""
    pairs = (p for p in zip(rows[0][:50], rows[-1], strict=False) if re.search(r"\d", p[0]))
    return _has_few_dates(rows[0]) and any(all(look_like_dates(pair)) for pair in pairs)


def column_names(cells: list[str], file: str) -> list[str]:
    names = [" ".join(cell.split()) or f"column_{n}" for n, cell in enumerate(cells, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{file} has more than one column named {repeated[0]!r}. Rename one.")
    # Polars would take such a name for a pattern.
    return [f"{n}_" if n == "*" or (n[0], n[-1]) == ("^", "$") else n for n in names]


def trimmed(text: pl.Expr) -> pl.Expr:
    stripped = text.str.strip_chars()
    return pl.when(stripped != "").then(stripped)
