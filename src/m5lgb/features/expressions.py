"""Features that are Polars expressions over the date, prices, known columns and other features."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from io import StringIO
from typing import Annotated, Any, Literal

import polars as pl
from pydantic import BeforeValidator

from m5lgb.errors import InputError, unknown
from m5lgb.features.base import SERIES, TARGET, Column, Context, Feature, grid_value, look_up
from m5lgb.features.price import price_period

ROW = {"series", "origin", "target"}  # the columns that rows have before any feature is built
# The parts of a serialized expression that hold code, which reading it would unpickle or load.
_CODE = re.compile(
    r'"(Anonymous\w*|\w*Plugin|SubPlan|RenameAlias|\w*(Fold|Reduce)\w*|Map\w*|ToStruct|Object|'
    r'Python\w*)": '
)


def _parsed(text: str) -> pl.Expr:
    """Return the expression of SQL, or of Polars' JSON. Neither may hold code or read a file."""
    try:
        if not text.lstrip().startswith("{"):
            if re.search(r"\bselect\b", text, re.IGNORECASE):
                raise ValueError("an expression cannot hold a SELECT.")
            return pl.sql_expr(text)
        if _CODE.search(text := json.dumps(json.loads(text))):
            raise ValueError(
                "a run holds data only, so this expression cannot call a Python function. "
                "Yield it from a `Feature` class."
            )
        return pl.Expr.deserialize(StringIO(text), format="json")
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"Polars cannot read this expression: {_first_line(error)}") from None


def _as_text(value: object) -> object:
    text = value.meta.serialize(format="json") if isinstance(value, pl.Expr) else value
    if isinstance(text, str):
        _parsed(text)
    return text


class Expression(Feature):
    """One column, named as the feature is, from the date, prices, keys and other columns."""

    kind: Literal["expression"] = "expression"
    # SQL, as in `price % 1`, or in Python a Polars expression, which is stored as JSON.
    expr: Annotated[str, BeforeValidator(_as_text)]
    # `sales` is divided by the row's scale; `category` is unordered integer codes.
    unit: Literal["number", "sales", "category"] = "number"
    name: str = ""  # the column's name; by default that of the feature

    @property
    def is_users(self) -> bool:
        return True

    def under_name(self, name: str) -> Feature:
        return self.model_copy(update={"name": self.name or name})

    def columns(self, context: Context) -> Iterator[Column]:
        yield Column(self.name, _parsed(self.expr), self.unit)


def named_inputs(column: Column) -> list[str]:
    """Return the names that a column reads, of the data or of other columns."""
    return sorted(set(column.expr.meta.root_names()) - ROW)


def resolved(context: Context, columns: Mapping[str, Column]) -> list[Column]:
    """Return the columns as expressions of the rows alone. A name is a column's, or the data's."""
    return [replace(c, expr=_of_rows(context, columns, c)) for c in columns.values()]


def _of_rows(context: Context, columns: Mapping[str, Column], *chain: Column) -> pl.Expr:
    """Return the expression of the last of a chain of columns, of which each reads the next."""
    column = chain[-1]
    if not named_inputs(column):
        return column.expr
    fields = pl.struct(e.alias(name) for name, e in _fields(context, columns, *chain).items())
    return fields.map_batches(lambda s: _values(column, s), pl.Float32, is_elementwise=True)


def _fields(context: Context, columns: Mapping[str, Column], *chain: Column) -> dict[str, pl.Expr]:
    """Return what the last column of a chain reads, by name."""
    data, open_names, fields = _data_columns(context), [column.name for column in chain], {}
    for name in chain[-1].expr.meta.root_names():
        if name in ROW:
            fields[name] = pl.col(name)
        elif name in columns and name not in open_names:
            expr = _of_rows(context, columns, *chain, columns[name])
            fields[name] = expr.cast(pl.Float32).fill_nan(None)
        elif name in data:
            fields[name] = data[name]
        elif name in open_names:
            raise InputError(f"The feature {name} is made from itself. Give it another name.")
        else:
            error = unknown("column", name, [*data, *columns])
            raise InputError(f"The feature {chain[-1].name} cannot be built. {error}")
    return fields


def require_row_wise(context: Context, columns: Mapping[str, Column], column: Column) -> None:
    """Refuse a column that reads other rows, since those have other origins."""

    def without_look_ups(node: dict[str, Any]) -> Any:
        """Return a look-up in a table as its index, which is all that it reads of the rows."""
        if node.keys() != {"Gather"} or "Literal" not in node["Gather"]["expr"]:
            return node
        number = {"dtype": {"Literal": "Float64"}, "options": "Strict"}
        return {"Cast": {"expr": node["Gather"]["idx"], **number}}

    def is_row_wise(expr: pl.Expr) -> bool:
        meta = expr.meta
        return meta.is_row_separable(schema=schema) and meta.is_length_preserving(schema=schema)

    if column.expr.meta.has_multiple_outputs() or not column.expr.meta.root_names():
        raise InputError(f"The feature {column.name} must name what it reads, with pl.col.")
    rows = pl.LazyFrame(schema=dict.fromkeys(ROW, pl.Int32))
    with _explaining(column):
        schema = rows.select(**_fields(context, columns, column)).collect_schema()
        if is_row_wise(column.expr):
            return
        tree = json.loads(column.expr.meta.serialize(format="json"), object_hook=without_look_ups)
        if not is_row_wise(pl.Expr.deserialize(StringIO(json.dumps(tree)), format="json")):
            raise InputError(
                f"The feature {column.name} reads other rows, as shift, over, rank and aggregates "
                "do. Other rows have later origins, so it would see the future. For past sales, "
                "use a `lags` or `rolling` feature. Give is_elementwise=True to a map_batches "
                "that works row by row."
            )


def _data_columns(context: Context) -> dict[str, pl.Expr]:
    """Return what a row may see of the data: past columns at its origin, others at its target."""
    history, end = context.history, context.end(real_sales=True)
    grids = {name: (grid, end) for name, grid in history.past.items()}
    grids |= {name: (grid, TARGET) for name, grid in history.known.items()}
    if history.prices is not None:
        grids["price"] = history.prices, price_period(context)
    numbers = {name: grid_value(*at).cast(pl.Float32).fill_nan(None) for name, at in grids.items()}
    keys = {column.name: look_up(column, SERIES) for column in history.series}
    return keys | numbers | {"date": look_up(pl.Series(history.dates), TARGET)}


def _values(column: Column, fields: pl.Series) -> pl.Series:
    with _explaining(column):
        return fields.struct.unnest().select(column.expr.cast(pl.Float32)).to_series()


@contextmanager
def _explaining(column: Column) -> Iterator[None]:
    try:
        yield
    except pl.exceptions.PolarsError as error:
        reason = _first_line(error)
        raise InputError(f"The feature {column.name} does not give numbers: {reason}") from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
