"""Reading a buyer's tables of positions and deliveries."""

import re

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory import position_checks, position_columns
from m5lgb.inventory.position_columns import DATES, DUE_HEADERS, STOCK, TERMS, TYPES
from m5lgb.reading.grid import series
from m5lgb.reading.roles import columns
from m5lgb.reading.sheet import FILE, ORIGIN, Reading, headers, plain, where
from m5lgb.reading.side import cells, scope
from m5lgb.reading.side.keys import with_wildcards
from m5lgb.reading.side.scope import ROW
from m5lgb.reading.side.table import SideTable, by_meaning, format_of_run, read_side
from m5lgb.reading.values.numbers import is_numeric, parse_numbers

UNCOUNTED = "uncounted"  # marks a row that names a shelf or a batch, and has no figure for it
# Headers that tell apart the places or lots of one series. A date of counting does not.
_SHELF = re.compile(
    "(stock|storage)?(bin|shelf|location|aisle|rack|bay|zone|slot|room|warehouse|pallet|lot|batch"
    "|lagerplatz|lagerort)(id|no|number|code|name|location)?"
)
_PLACE = "\0shelf"  # a name that no header can have
_NO_SHELF = r"^all\b|total|^sum"  # such a row may be the sum of the others


@format_of_run()
def read_positions(source: SideTable | None, panel: Panel, reading: Reading) -> pl.DataFrame:
    """Return the table's stock and terms, with a row for each of its rows and series named."""
    if source is None:
        return pl.DataFrame(schema={ROW: pl.Int64})
    table = read_side(source, "positions", panel, reading)
    keys = [key for key in panel.keys if key in table.columns]
    names = position_columns.meanings(table, keys)
    has_stock = bool(set(names.values()) & {*STOCK, "expiry_date"})
    labels = [name for name in panel.series.columns if name in table.columns and name not in names]
    if not names or not labels or (len(keys) < len(panel.keys) and has_stock):
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. It needs {list(panel.keys)} and "
            f"any of {[*STOCK, *TERMS]}. A table without stock may be by item or by store."
        )
    shelves = _shelf_columns(table, keys, names) if has_stock else []
    used = list(dict.fromkeys([*labels, *shelves]))
    position_checks.refuse_unused(table, used, names, panel, reading)
    table = position_columns.parsed(table.select(*ORIGIN, *used, *names), names, panel, reading)
    if has_stock:
        labels, dates = keys, [name for name in DATES if name in names.values()]
        table = _one_series_a_row(table, [*dates, *shelves], panel, reading)
    else:
        table = scope.with_nulls_for_all(table, panel.series, panel.keys, labels)
    table = _with_shelves(table, labels, shelves)
    _require_batches(table, labels, list(names.values()))
    rows = _with_rows(table, labels, panel, reading, "Position")
    terms = [name for name in names.values() if name in TERMS]
    rows = rows.with_columns(map(scope.narrowest, terms))
    _require_one_value(rows, terms)
    return rows.select(ROW, UNCOUNTED, *(pl.col(name).cast(TYPES[name]) for name in names.values()))


def _shelf_columns(table: pl.DataFrame, keys: list[str], names: dict[str, str]) -> list[str]:
    """Return those that name shelves. With a row for each series, numbers may be stock."""
    others = (name for name in headers(table) if name not in (*keys, *names))
    has_repeats = table.select(keys).is_duplicated().any()
    named = (name for name in others if _SHELF.fullmatch(plain(name)))
    return [name for name in named if has_repeats or not is_numeric(table[name])]


def _with_shelves(table: pl.DataFrame, keys: list[str], shelves: list[str]) -> pl.DataFrame:
    """Add the one name of each row's shelf, null if it has none, and whether it is `UNCOUNTED`."""
    names = (pl.col(name).cast(pl.String).str.strip_chars() for name in shelves)
    shelf = pl.concat_str(pl.lit(""), *names, separator="\n", ignore_nulls=True).str.to_lowercase()
    parts = shelf.str.split("\n").list.slice(1)
    is_sum = parts.list.eval(pl.element().str.contains(_NO_SHELF)).list.any()
    table = table.with_columns(pl.when(~is_sum & (shelf != "")).then(shelf).alias(_PLACE))
    is_batch = pl.any_horizontal(pl.col(_batch_columns(table)).is_not_null())
    blanks = {
        "on_hand": pl.col("on_hand").is_null(),
        "on_order": pl.col("on_order").fill_null(0) == 0,
    }
    is_blank = (blank for name, blank in blanks.items() if name in table.columns)
    is_named = pl.col(keys).is_not_null()
    return table.with_columns(pl.all_horizontal(is_batch, is_named, *is_blank).alias(UNCOUNTED))


def _batch_columns(table: pl.DataFrame) -> list[str]:
    return [name for name in (_PLACE, "expiry_date") if name in table.columns]


def _one_series_a_row(
    table: pl.DataFrame, dates: list[str], panel: Panel, reading: Reading
) -> pl.DataFrame:
    """Return the rows of single series. A quantity for many must be the sum of their own."""
    keys = list(panel.keys)
    table = with_wildcards(scope.filled_down(table, keys, dates, reading), keys, panel.series)
    amounts = [name for name in (*STOCK, "quantity") if name in table.columns]
    counted = pl.any_horizontal(False, *(pl.col(name).fill_null(0) != 0 for name in amounts))
    is_broad = pl.any_horizontal(pl.col(keys).is_null()) & counted
    if (broad := table.filter(is_broad)).is_empty():
        return table
    covered, named = (
        scope.matched(rows, panel.series, keys, keys)[0] for rows in (broad, table.drop_nulls(keys))
    )
    both = covered.join(named.group_by(ROW).agg(pl.sum(*amounts)), ROW, "left", suffix="_own")
    agree = (pl.col(n).is_close(pl.col(f"{n}_own").sum().over(ORIGIN)) for n in amounts)
    if (odd := both.filter(pl.any_horizontal(~is_sum for is_sum in agree)).sort(ORIGIN)).height:
        raise InputError(
            f"{where(odd)} names no single series, and is not the sum of other rows. If it is a "
            f"total, remove it. If not, write its {' and '.join(keys)}."
        )
    reading.count("Rows that are the sum of others, ignored", broad.height)
    return table.filter(~is_broad)


def _require_batches(table: pl.DataFrame, keys: list[str], names: list[str]) -> None:
    """Refuse rows of one series that are not its batches, or that say anything twice."""
    if not table.select(keys).is_duplicated().any():
        return
    undated = pl.col("expiry_date").is_null() if "expiry_date" in names else pl.lit(True)
    # A row with no shelf may repeat, or add up, any of the series' other undated rows.
    shelf = pl.when(~(undated & pl.col(_PLACE).is_null()).any().over(keys)).then(_PLACE)
    table = table.with_columns(shelf)
    for rows, same in ((table.filter(undated), keys), (table, [*keys, *names])):
        if (repeated := rows.filter(rows.select(*same, _PLACE).is_duplicated())).height:
            raise InputError(
                f"{where(repeated)} has the same keys as another row. If it is a repeat or a "
                "total, remove it. If each is a shelf or a batch, add them up, or give each its "
                "bin or its expiry_date. Several orders under way go in deliveries=."
            )
    for name in (name for name in names if name in STOCK[1:]):
        same = [*keys, name, *(["due"] if name == "on_order" and "due" in names else [])]
        if (bad := table.filter(pl.col(name) > 0, pl.struct(same).is_duplicated())).height:
            raise InputError(
                f"{where(bad)}: the same {name} stands beside several batches, and may be meant "
                "once or for each. Give the series' total on one of its rows."
            )


def _require_one_value(rows: pl.DataFrame, terms: list[str]) -> None:
    for name in terms:
        if (bad := rows.filter(pl.col(name).drop_nulls().n_unique().over(ROW) > 1)).height:
            raise InputError(f"{where(bad)}: one series has two values of {name}. Keep one.")


def _with_rows(
    table: pl.DataFrame, keys: list[str], panel: Panel, reading: Reading, what: str
) -> pl.DataFrame:
    rows, strangers = scope.matched(table, panel.series, panel.keys, keys)
    if 0 < strangers.height == table.height:
        raise InputError(
            f"No row of {table[FILE][0]} matches a series of the run. Check its {keys}."
        )
    reading.name(f"{what} rows of other series", series.labels(strangers, keys), "ignored")
    return rows


@format_of_run()
def read_deliveries(source: SideTable, panel: Panel, reading: Reading) -> pl.DataFrame:
    """Return the `row`, `quantity` and `due` period of each order under way."""
    table = read_side(source, "deliveries", panel, reading)
    names = by_meaning(
        table, {"due": ["date", *DUE_HEADERS], "quantity": ["on_order", "order", "units", "qty"]}
    )
    if units := "quantity" not in names.values() and columns.find(table, panel.source.units_column):
        names[units] = "quantity"
    if len(names) < 2 or not set(panel.keys) <= set(table.columns):
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. Orders under way need "
            f"{list(panel.keys)}, a date and a quantity."
        )
    table, quantity = table.rename(names), pl.col("quantity")
    cells.refuse_percentages(table, ["quantity"], "Write the number of units.")
    table = parse_numbers(table, ["quantity"], reading)
    table = _one_series_a_row(table, ["due"], panel, reading)
    reading.count("Deliveries with no quantity, ignored", table["quantity"].null_count())
    table = table.filter(quantity != 0)
    table = table.with_columns(due=position_columns.periods_until_due(table, panel, reading))
    if (bad := table.filter((quantity < 0) | pl.col("due").is_null())).height:
        raise InputError(
            f"{where(bad)}: an order needs a date and a positive quantity. Correct it."
        )
    table = _with_rows(table, list(panel.keys), panel, reading, "Delivery")
    return table.select(pl.col(ROW).alias("row"), pl.col("quantity", "due").cast(pl.Float64))
