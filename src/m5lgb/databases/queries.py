"""Only a query that reads is sent, since a read-only transaction does not stop every change."""

import sqlglot
from sqlglot import exp

from m5lgb.errors import InputError

_GRAMMARS = {"postgresql": "postgres", "mariadb": "mysql", "mssql": "tsql"}  # sqlglot's names
_RULE = "The query must be one SELECT statement that changes nothing."
_RUN_BY_MYSQL = ("/*!", "/*M!")  # comments whose text it executes


def require_select(query: str, dialect: str) -> None:
    """Refuse all but one SELECT, with any WITH and UNION, in a SQLAlchemy dialect's SQL."""
    try:
        parsed = sqlglot.parse(query, sqlglot.Dialect.get(_GRAMMARS.get(dialect, dialect)))
    except sqlglot.errors.SqlglotError as error:
        raise InputError(
            f"{_RULE} This one cannot be parsed: {str(error).splitlines()[0]} If it is sound, "
            "make it a view and give that as the table."
        ) from None
    statements = [one for one in parsed if one and not isinstance(one, exp.Semicolon)]
    if (
        len(statements) != 1
        or not isinstance(statements[0], exp.Query | exp.Pivot)
        or statements[0].find(exp.DML, exp.DDL, exp.Into, exp.Command)
        or any(mark in query for mark in _RUN_BY_MYSQL)
    ):
        raise InputError(_RULE)
