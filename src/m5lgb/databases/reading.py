"""The rows of a table or a query, as frames."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl
import pyarrow as pa
import sqlalchemy as sql

from m5lgb.errors import InputError

BLOCK_CELLS = 1_000_000  # as Python objects, these take about 100 MB
_PLAIN = (str, bytes, bool, int, float)
_EXACT = 2**53  # beyond this a float changes the digits of an id
_BITS = {b"\0": False, b"\1": True, None: None}  # MySQL's BIT(1)


def blocks(
    connection: sql.Connection, table: str, query: str | None, zone: str
) -> Iterator[pl.DataFrame]:
    """Yield the rows of the query, or else of the table. They stay on the server until then.

    The session counts days in `zone`, so that no result depends on the server's or the machine's.
    """
    if connection.dialect.name in ("postgresql", "duckdb"):
        connection.exec_driver_sql(f"SET TIME ZONE '{ZoneInfo(zone).key}'")
    if query:
        from m5lgb.databases.queries import require_select

        require_select(query, connection.dialect.name)
    statement = query or f"SELECT * FROM {quoted_table(table, connection.dialect)}"
    if connection.dialect.name == "duckdb":
        yield from _arrow_blocks(connection.connection.driver_connection, statement)
        return
    # With no parameters, a query's % and : mean nothing to the driver.
    options = {"stream_results": True, "no_parameters": bool(query)}
    with connection.exec_driver_sql(statement, execution_options=options) as result:
        names = list(result.keys())
        for rows in result.partitions(max(BLOCK_CELLS // len(names), 1)):
            yield frame_of(rows, names)


def quoted_table(table: str, dialect: sql.Dialect) -> str:
    """Return CATALOG.SCHEMA.TABLE in quotes, but for plain names where those mean capitals."""
    names = dialect.identifier_preparer
    quote = names.quote if dialect.requires_name_normalize else names.quote_identifier
    return ".".join(map(quote, table.split(".")))


def _arrow_blocks(duckdb: Any, statement: str) -> Iterator[pl.DataFrame]:
    result = duckdb.sql(statement)
    try:
        for batch in result.to_arrow_reader(max(BLOCK_CELLS // len(result.columns), 1)):
            intervals = [field.name for field in batch.schema if pa.types.is_interval(field.type)]
            unused = (_unused(name, len(batch)) for name in intervals)
            in_utc = pl.selectors.datetime(time_zone="*").dt.convert_time_zone("UTC")
            yield pl.DataFrame(batch.drop_columns(intervals)).with_columns(in_utc, *unused)
    except OSError as error:  # Arrow's, for a query that fails after its first rows
        raise sql.exc.DBAPIError(None, None, error) from None


def _unused(name: str, height: int) -> pl.Series:
    """Return a column of lists, which the reader names as not used."""
    return pl.Series(name, [[0]] * height)


def frame_of(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> pl.DataFrame:
    """Return a driver's rows as a frame.

    `polars.read_database` panics at a decimal NaN.
    """
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The query has more than one column named {twice[0]!r}. Rename one.")
    return pl.DataFrame(list(map(_column, names, zip(*rows, strict=True))))


def _column(name: str, values: Sequence[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {list, dict}:
        return _unused(name, len(values))
    if kinds == {bytes} and set(values) <= _BITS.keys():
        return pl.Series(name, [_BITS[value] for value in values])
    if kinds == {Decimal}:
        values = [None if value is None else _number(value) for value in values]
        kinds = set(map(type, values)) - {type(None)}
    if kinds == {datetime}:  # a session may show times in any zone
        return pl.Series(name, [v.astimezone(UTC) if v and v.tzinfo else v for v in values])
    if kinds == {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    if len(kinds) <= 1 and all(kind in _PLAIN or kind.__name__ == "date" for kind in kinds):
        return pl.Series(name, values)
    # UUIDs and the like, and SQLite's columns of mixed types.
    return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)


def _number(value: Decimal) -> int | float | str:
    if not value.is_finite() or value != value.to_integral_value():
        return float(value)
    return int(value) if abs(value) < _EXACT else str(int(value))
