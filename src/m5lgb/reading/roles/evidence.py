"""What a column's values show of its meaning, in whatever language its header is."""

import re
from collections.abc import Sequence
from enum import StrEnum
from itertools import permutations
from typing import NamedTuple

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats
from m5lgb.reading.roles.words import AMOUNT, HINTS, LINE, NAMING, RECEIPT, ROLES
from m5lgb.reading.sheet import headers, plain
from m5lgb.reading.values.dates import look_like_dates
from m5lgb.reading.values.numbers import is_flag, is_numeric, roughly
from m5lgb.reading.values.weeks import are_weeks, names_weeks

HEAD = 2000  # rows, which are enough to show a column's form
FEW = 20  # values, up to which a column may be a status
_SEARCHED = 40  # columns, in which a date or a count is sought
_RECURS = 1.1  # dates for each value. A receipt has one, but for the few that cross midnight.
_DEARER = 2  # times the units, from which whole sales are money. Two counts lie closer together.
_AMPLE = 1.5  # rows for each series or date. With one, every column would be fixed by it.


class Kind(StrEnum):
    """Why a column with no role does not matter. Only a label may."""

    EMPTY = "empty"
    CONSTANT = "the same in every row"
    OF_SERIES = "fixed for each series"
    OF_DATE = "fixed by the date"
    RECEIPT = "a receipt, a line or a time of day"
    SERIAL = "different in every row"
    DATE = "another date"
    AMOUNT = "an amount"
    LABEL = "describes each sale"


class Profile(NamedTuple):
    kind: Kind
    is_text: bool
    values: int
    splits: bool  # it tells apart some rows of one series and date
    is_receipt: bool  # it may number the receipts, unlike a line's number or a time of day


def hints_at(role: str, header: str) -> bool:
    return bool(re.search(HINTS[role], plain(header)))


def profiles(
    rows: pl.DataFrame, names: Sequence[str], keys: Sequence[str], date: str, units: str
) -> dict[str, Profile]:
    """Return what each of those columns is. One query counts all, for a file may be wide."""
    if not names:
        return {}
    groups = {"series": keys, "date": [date], "cell": [*keys, date], "sale": [*keys, units]}
    hashes = rows.select(**{g: pl.struct(pl.lit(0), *by).hash() for g, by in groups.items()})
    size = {group: hashes[group].n_unique() for group in groups}
    cells = rows.select(pl.col(name).cast(pl.String).alias(str(n)) for n, name in enumerate(names))
    cells, value = cells.hstack(hashes).unpivot(index=list(groups)), pl.col("value")
    forms = {
        "is_time": value.str.contains(r"^\d\d?:\d\d"),
        "is_date": value.str.contains(r"^(\d{4}-\d\d-\d\d|\d\d?[-/.]\w+[-/.]\d{2,4})\b"),
        "is_number": value.str.contains(
            r"^[-(\p{Sc} ]*\d[\d.,' ]*[-%)\p{Sc}]?$|^[A-Z][A-Za-z$]{1,2}\.? \d+[.,]\d"
        ),
        "is_whole": value.str.contains(r"^\d+(\.0+)?$"),
    }
    cells = cells.with_columns(**forms, **{g: value.hash() ^ pl.col(g) for g in groups})
    counts = cells.group_by("variable", maintain_order=True).agg(
        pl.col("value", *groups).n_unique(), pl.col(*forms).all(), filled=value.count()
    )
    found = {}
    for name, n in zip(names, counts.iter_rows(named=True), strict=True):
        is_dated = size["date"] > 1 and n["date"] <= _RECURS * n["value"]
        has_lines = is_dated and (n["is_date"] or _RECURS * n["value"] < rows.height)
        is_measured = n["sale"] == size["sale"] or size["cell"] == rows.height or not n["is_whole"]
        is_measured |= bool(re.fullmatch(AMOUNT, plain(name)))
        is_named = bool(re.fullmatch(RECEIPT, plain(name)))
        is_line = re.fullmatch(LINE, plain(name)) or numbers_lines(rows, name)
        is_time = n["is_time"] or plain(name) == "hour"
        tests = {
            Kind.EMPTY: not n["filled"],
            Kind.CONSTANT: n["value"] == 1,
            Kind.OF_SERIES: n["series"] == size["series"] <= rows.height / _AMPLE,
            Kind.OF_DATE: n["date"] == size["date"] <= rows.height / _AMPLE,
            Kind.RECEIPT: has_lines or is_named or is_line or is_time,
            Kind.SERIAL: is_dated,
            Kind.DATE: n["is_date"],
            Kind.AMOUNT: n["is_number"] and is_measured and not hints_at("store", name),
        }
        kind = next((kind for kind, holds in tests.items() if holds), Kind.LABEL)
        is_numbered = is_dated and n["value"] < rows.height
        is_receipt = is_named or (is_numbered and not (is_line or is_time or n["is_date"]))
        splits = n["cell"] > size["cell"]
        found[name] = Profile(kind, not n["is_number"], n["value"], splits, is_receipt)
    return found


def is_fixed(table: pl.DataFrame, name: str, by: Sequence[str]) -> bool:
    """Return whether a column has one value for each value of the columns `by`, blanks aside."""
    if name in by:
        return True
    rows = table.select(name, *by)
    pairs = rows[rows.hash_rows().arg_unique()].drop_nulls()
    return pairs.height <= (pairs.n_unique(list(by)) if by else 1)


def are_own_places(
    table: pl.DataFrame, places: list[str], keys: list[str], date: str, units: str
) -> bool:
    """Return whether regions are the seller's, with a row a date. A buyer's comes with an order."""
    if all(is_fixed(table, place, keys) for place in places):
        return not any(table[place].has_nulls() for place in places)
    others = [name for name in headers(table) if name not in (*places, *keys, date, units)]
    kinds = profiles(table.head(HEAD), others[:_SEARCHED], [*keys, *places], date, units)
    has_orders = any(profile.kind is Kind.RECEIPT for profile in kinds.values())
    rows, cell = table.drop_nulls(keys or [date]), [*keys, date]
    return not has_orders and rows.n_unique([*cell, *places]) >= _AMPLE * rows.n_unique(cell)


def numbers_lines(table: pl.DataFrame, name: str) -> bool:
    """Return whether a column such as `Item #` counts an order's lines: any item may be first."""
    if not re.fullmatch(ROLES["item"], plain(name)):
        return False
    head = table.head(HEAD)
    if not (numbers := head[name].cast(pl.String)).str.contains(r"^\d\d?0?$").all():
        return False
    firsts = head.filter(numbers == ("1" if "1" in numbers else "10"))  # SAP counts in tens
    items = (n for n in headers(head) if re.fullmatch(NAMING, plain(n)))
    return any(firsts[n].n_unique() > 2 and not is_fixed(head, name, [n]) for n in items)


def livelier(table: pl.DataFrame, units: str, keys: Sequence[str], names: list[str]) -> list[str]:
    """Return the counts that vary within a series if `units` does not, as a pack size does not."""
    head = table.head(HEAD)
    if not is_fixed(head, units, keys) or roughly(head[units]).le(1).all():
        return []
    likely = likely_units(head)
    return [n for n in likely[: likely.index("none")] if n in names and not is_fixed(head, n, keys)]


def tells_of_stock(table: pl.DataFrame, name: str, keys: Sequence[str], units: str) -> bool:
    """Return whether a column is a flag or each period's count. Today's count tells of no past."""
    if is_flag(table[name]):
        return True
    sold, is_out = roughly(table[units]).clip(0), roughly(table[name]) <= 0
    return not is_fixed(table, name, keys) and sold.filter(is_out).sum() <= sold.sum() / 2


def holds_dates(column: pl.Series) -> bool:
    values = column.drop_nulls().head(50).cast(pl.String).to_list()
    return sum(look_like_dates(values)) > len(values) / 2 or are_weeks(values, column.name)


def likely_dates(table: pl.DataFrame) -> list[str]:
    """Return the columns of dates, the sale's first: it is always there, daily and earliest."""
    head = table.head(HEAD).select(pl.col(headers(table)[:_SEARCHED]).cast(pl.String))
    short = head.select(pl.all().str.contains(r"^[\d.,]{1,7}$").all()).row(0, named=True)
    dated = [c for c in head if (names_weeks(c.name) or not short[c.name]) and holds_dates(c)]

    def rank(column: pl.Series) -> tuple[bool, bool, float]:
        days = column.str.replace(r"[ T]\d\d?:\d\d.*", "")
        is_coarse = 2 * days.n_unique() < max(min(c.n_unique(), 60) for c in dated)
        # The same form compares as text within a month, which holds most pairs.
        later = sum(int((days > other.fill_null("~")).sum()) for other in dated)
        return column.has_nulls(), is_coarse, later

    return [column.name for column in sorted(dated, key=rank)]


def likely_units(table: pl.DataFrame) -> list[str]:
    """Return the columns of numbers, the likeliest count first, with `none` for counting rows."""
    numbers = _numbers(table)
    head = table.head(HEAD)
    texts = [name for name in headers(head)[:_SEARCHED] if name not in numbers]
    groups = [name for name in texts if head[name].n_unique() <= head.height / 3]
    groups += [name for name in numbers if re.fullmatch(ROLES["store"], plain(name))]
    products = {product for _, _, product in _products(numbers)}

    def rank(name: str) -> tuple[bool | float, ...]:
        values, steps = numbers[name], np.diff(numbers[name])
        counts = np.unique(values, return_counts=True)[1]
        is_code = (
            (steps >= 0).all()  # a serial number
            or ((steps == 1) | (values[1:] == 1)).all()  # a line of an order
            or (counts.min() == counts.max() > 2)  # a key of a full grid
            or set(values) == {0, 1}  # a flag
            or values.mean() < 0  # a balance
            or hints_at("code", name)
            or any(is_fixed(head, name, [group]) for group in groups)
        )
        is_named = hints_at("units", name)
        by_header = hints_at("unsold", name), not hints_at("sold", name), not is_named
        by_values = is_code and not is_named, name in products, bool((values % 1).any())
        return *by_header, *by_values, not hints_at("sales", name), values.mean()

    ranks = {name: rank(name) for name in numbers}
    ranks["none"] = (False, True, True, False, True, True, True, np.inf)  # before any code
    return sorted(ranks, key=ranks.__getitem__)


def likely_price(table: pl.DataFrame, units: str) -> str | None:
    """Return the column that, times the units, gives another; or else one that is named so."""
    numbers = _numbers(table)
    factors = [price for count, price, _ in _products(numbers) if count == units]
    return next(iter(factors or [n for n in numbers if n != units and hints_at("price", n)]), None)


def is_money(table: pl.DataFrame, name: str) -> bool:
    """Return whether it has a currency, is the product of two columns, or has cents."""
    if table[name].head(HEAD).cast(pl.String).str.contains(r"\p{Sc}").any():
        return True
    numbers = _numbers(table)
    whole = [other for other, values in numbers.items() if not (values % 1).any()]
    is_product = any(product == name for _, _, product in _products(numbers))
    return is_product or (name not in whole and likely_units(table)[0] in whole)


def may_count_too(table: pl.DataFrame, name: str, units: str) -> bool:
    """Return whether a column holds other numbers than `units`, and does not look like money."""
    if name == units or not is_numeric(table[name].head(HEAD)) or is_money(table, name):
        return False
    own, counted = roughly(table[name]), roughly(table[units])
    return bool((own != counted).any() and 0 < own.sum() < _DEARER * counted.sum())


def _numbers(table: pl.DataFrame) -> dict[str, Floats]:
    head = table.head(HEAD).select(headers(table)[:_SEARCHED])
    numeric = (c for c in head if c.count() and is_numeric(c) and not holds_dates(c))
    return {column.name: roughly(column).to_numpy() for column in numeric}


def _products(numbers: dict[str, Floats]) -> list[tuple[str, str, str]]:
    """Return each three columns of which the third is the product, as of units, price and value."""
    varied = [name for name, values in numbers.items() if (values > 1).any()][:10]
    return [
        (a, b, c)
        for scale in (1, 1000)  # 1,000 may be one
        for a, b, c in permutations(varied, 3)
        if np.isclose(numbers[a] * numbers[b] / scale, numbers[c], atol=0.011).mean() > 0.8
    ]
