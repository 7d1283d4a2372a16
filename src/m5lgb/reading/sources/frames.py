"""Polars and pandas frames, with every column in a type that the reader knows."""

import uuid
from collections import Counter
from typing import Any

import polars as pl

from m5lgb.errors import InputError

_UUID_BYTES = 16
# What pandas calls the Python objects that Arrow takes as they are.
_UNIFORM = "string bytes floating integer mixed-integer-float decimal boolean date datetime empty"


def from_pandas(frame: Any) -> pl.DataFrame:
    keep_index = any(frame.index.names) or frame.index.dtype.kind == "M" or _is_period(frame.index)
    repeated = all(name in frame.columns for name in frame.index.names)  # set_index(drop=False)
    frame = frame.reset_index() if keep_index and not repeated else frame.copy(deep=False)
    frame.columns = frame.head(0).rename(columns=_header).columns  # without copying the rows
    if twice := [name for name, count in Counter(frame.columns).items() if count > 1]:
        raise InputError(f"The frame has more than one column named {twice[0]!r}. Rename one.")
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "O":
            frame[name] = _for_arrow(frame[name])
    return pl.DataFrame(pl.from_pandas(frame))


def readable(column: pl.Series) -> pl.Series:
    """Objects, bytes and durations become text."""
    if column.dtype.is_nested():
        # Renamed, so that it is listed as not used and is never taken for a key.
        return pl.repeat("...", len(column), eager=True).alias(f"{column.name} (nested)")
    if column.dtype == pl.Object:
        return pl.Series(column.name, [_text(value) for value in column], pl.String)
    if column.dtype == pl.Binary:
        distinct = column.drop_nulls().unique()
        texts = pl.Series([_text(value) for value in distinct], dtype=pl.String)
        return column.replace_strict(distinct, texts, default=None, return_dtype=pl.String)
    return column.dt.to_string("polars") if column.dtype == pl.Duration else column


def _is_period(values: Any) -> bool:
    return str(values.dtype).startswith("period")


def _header(name: Any) -> str:
    return str(name.start_time.date() if hasattr(name, "start_time") else name)


def _for_arrow(column: Any) -> Any:
    from pandas.api.types import infer_dtype  # here, since pandas is slow to import

    if _is_period(column):
        return column.dt.start_time
    values = column.cat.categories if column.dtype == "category" else column
    if infer_dtype(values, skipna=True) in _UNIFORM.split():
        return column
    objects = column.astype(object)
    if all(isinstance(value, list | dict) for value in objects.dropna()):
        return objects.map(lambda _: [0])  # only its name is kept, and its content may be mixed
    return objects.map(_text).where(column.notna(), None)


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return _decoded(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # the same id as the integer
    return _header(value)


def _decoded(value: bytes) -> str:
    text = value.decode(errors="replace")
    if text.isprintable() and "\ufffd" not in text:
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == _UUID_BYTES else value.hex()
