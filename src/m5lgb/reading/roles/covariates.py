"""The columns beside the sales that are written as text, such as promotions, become numbers.

Whether a known column holds numbers or names shows only in the whole table: most parts of a large
one may say nothing but "no".
"""

from dataclasses import replace

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.sheet import Reading
from m5lgb.reading.values.numbers import is_numeric, is_typed, parse_numbers

_MOST_TEXTS = 30


def with_covariates_as_numbers(
    parts: Parts, roles: Assignment, reading: Reading
) -> tuple[Parts, Assignment]:
    """A known column of names, such as the kind of promotion, becomes flags named `kind=value`."""
    heads = parts.summed_up(lambda part: part.collect_schema().to_frame())
    written = [name for name in roles.covariates if not all(is_typed(head[name]) for head in heads)]
    if not written:
        return parts, roles
    flags = {n: own for n in written if n in roles.known and (own := _flags(parts, n))}

    def as_numbers(table: pl.DataFrame, reading: Reading) -> tuple[pl.DataFrame, None]:
        for name, own in flags.items():
            table = table.with_columns(flag.alias(new) for new, flag in own.items()).drop(name)
        return parse_numbers(table, [name for name in written if name not in flags], reading), None

    known = [new for name in roles.known for new in flags.get(name, [name])]
    return parts.changed(as_numbers, reading)[0], replace(roles, known=tuple(known))


def _flags(parts: Parts, name: str) -> dict[str, pl.Expr]:
    """One for each of the column's texts, and none if they are numbers."""
    text = pl.col(name).cast(pl.String)
    texts = parts.gathered(lambda part: part.select(text.drop_nulls().unique()))[name].unique()
    if is_numeric(texts):
        return {}
    if len(texts) > _MOST_TEXTS:
        raise InputError(
            f"The known column {name!r} has {len(texts):,} different texts, and may have "
            f"{_MOST_TEXTS}. Make it a number, give it as data.events=, or drop it from "
            "data.columns.known."
        )
    return {f"{name}={value}": text.eq_missing(value).cast(pl.Float64) for value in texts.sort()}
