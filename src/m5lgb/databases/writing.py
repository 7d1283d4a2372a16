"""Writes frames into tables, and adds the columns that those lack."""

from collections.abc import Collection, Mapping
from itertools import count
from typing import Any

import polars as pl
import sqlalchemy as sql

_TYPES: dict[type, sql.types.TypeEngine[Any]] = {
    pl.Int64: sql.BigInteger(),
    pl.Float64: sql.Double(),
    pl.Date: sql.Date(),
    pl.Boolean: sql.Boolean(),
}
# SQL Server's text loses letters outside its code page, and Oracle cannot compare its own.
# 1,000 characters of four bytes fill Oracle's longest VARCHAR2.
_TEXT = sql.Text().with_variant(sql.Unicode(1000), "mssql", "oracle")
_LONGEST_NAME = {"postgresql": 63, "mysql": 64, "mariadb": 64, "mssql": 128, "oracle": 128}  # bytes


def columns(connection: sql.Connection, table: str) -> list[str]:
    """Return the names of a table's columns, or none if there is no such table."""
    if not sql.inspect(connection).has_table(table):
        return []
    query = sql.select(sql.text("*")).select_from(sql.table(table)).where(sql.false())
    with connection.execute(query) as result:
        return list(result.keys())


def make_room(connection: sql.Connection, table: str, schema: pl.Schema) -> dict[str, str]:
    """Create the table or add to it. Return each column's name in the database."""
    dialect, present = connection.dialect, columns(connection, table)
    names = stored_names(schema, present, dialect.name)
    target = definition(table, {names[name]: dtype for name, dtype in schema.items()})
    if not present:
        target.create(connection)
    for column in target.columns if present else ():
        if column.name not in present:
            added = sql.schema.CreateColumn(column).compile(dialect=dialect)
            quoted = dialect.identifier_preparer.format_table(target)
            connection.exec_driver_sql(f"ALTER TABLE {quoted} ADD {added}")
    return names


def stored_names(names: Collection[str], present: list[str], dialect: str) -> dict[str, str]:
    """Return the names as the database holds them: cut to its length, and distinct in any case."""
    stored: dict[str, str] = {}
    # The run's own columns are in lower case, and come first so that they keep their names.
    for name in sorted(names, key=lambda name: not name.islower()):
        written = (name.replace(".", "_") if dialect == "bigquery" else name).encode()
        for extra in count():
            room = _LONGEST_NAME.get(dialect, len(written) + extra) - extra
            fitted = written[:room].decode(errors="ignore") + "_" * extra
            alike = (one for one in present if one.lower() == fitted.lower())
            if fitted in present and fitted not in stored.values():
                stored[name] = fitted
            elif fitted.lower() not in map(str.lower, stored.values()):
                stored[name] = next(alike, fitted)
            if name in stored:
                break
    return stored


def definition(table: str, schema: Mapping[str, pl.DataType]) -> sql.Table:
    typed = (sql.Column(name, _TYPES.get(type(dtype), _TEXT)) for name, dtype in schema.items())
    return sql.Table(table, sql.MetaData(), *typed)


def delete(connection: sql.Connection, table: str, column: str, value: str) -> None:
    target = definition(table, {column: pl.String()})
    connection.execute(target.delete().where(target.c[column] == value))


def update(
    connection: sql.Connection, table: str, column: str, among: Collection[str], **values: Any
) -> None:
    """Set these values in the rows whose `column` is among those, unless they have them."""
    schema = {column: pl.String(), **pl.DataFrame([values]).schema}
    target = definition(table, schema)
    differs = (target.c[name].is_(None) | (target.c[name] != new) for name, new in values.items())
    connection.execute(
        target.update().where(target.c[column].in_(among), sql.or_(*differs)).values(values)
    )


def insert(connection: sql.Connection, table: str, rows: pl.DataFrame) -> None:
    """Append the rows, in bulk where the driver has a way."""
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "duckdb":
        driver.register("new_rows", rows.to_arrow())
        quoted = connection.dialect.identifier_preparer.quote(table)
        connection.exec_driver_sql(f"INSERT INTO {quoted} BY NAME SELECT * FROM new_rows")
    elif connection.dialect.driver == "psycopg":
        from psycopg.sql import SQL, Identifier

        names = SQL(", ").join(map(Identifier, rows.columns))
        statement = SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(Identifier(table), names)
        try:
            with driver.cursor() as cursor, cursor.copy(statement) as copy:
                copy.write(rows.write_csv(include_header=False))
        finally:
            if driver.broken:  # SQLAlchemy has not seen it, and would try to roll back
                connection.invalidate()
    else:
        connection.execute(definition(table, rows.schema).insert(), rows.to_dicts())
