"""The settings that list values of a column: `keep`, `drop`, `counted` and `respelt`."""

from collections.abc import Iterable, Sequence

import polars as pl

from m5lgb.errors import InputError, unknown
from m5lgb.reading.grid.series import UNKNOWN, as_text
from m5lgb.reading.questions import Choice
from m5lgb.reading.roles import columns
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading, different, headers, listed_for, plain
from m5lgb.reading.values.ids import READ_AS

ANY = "*"  # stands for every value but a blank, which is written as UNKNOWN


def kept(table: pl.DataFrame, settings: TableSettings, reading: Reading) -> pl.DataFrame:
    """Return the rows that `keep` and `drop` leave, respelt. A table's block may have none."""
    for setting in ("respelt", "keep", "drop"):
        for given, values in getattr(settings, setting).items():
            if (name := columns.find(table, given)) is None:
                raise unknown(f"column in data.{setting}", given, headers(table))
            if setting == "respelt":
                table = with_ids_respelt(table, name, values)
            else:
                unwanted = is_listed(table[name], values) == (setting == "drop")
                table = reading.without_rows(table, unwanted, f"left out by its {name}", [name])
    return table


def with_ids_respelt(table: pl.DataFrame, name: str, rules: Sequence[str]) -> pl.DataFrame:
    if not all(READ_AS in rule for rule in rules):
        raise InputError(f"Write each of data.respelt.{plain(name)} as WRITTEN{READ_AS}MEANT.")
    spelt = dict(rule.split(READ_AS, 1) for rule in rules)
    return table.with_columns(as_text(table[name]).replace(spelt))


def filtered(table: pl.DataFrame, settings: TableSettings, reading: Reading) -> pl.DataFrame:
    """Return the rows that `keep` and `drop` leave, which must be some."""
    if (table := kept(table, settings, reading)).is_empty():
        rules = [f"data.{s}.{name}" for s in ("keep", "drop") for name in getattr(settings, s)]
        raise InputError(f"{' with '.join(rules)} leaves no row. Check its values.")
    return table


def is_listed(column: pl.Series, values: Sequence[str]) -> pl.Series:
    """Match in any case. A value that is absent is no mistake, since next week may have it."""
    present = different(column).drop_nulls()
    named = as_text(present).str.to_lowercase().is_in([value.lower() for value in values])
    matching = present if ANY in values else present.filter(named)
    return column.is_in(matching.implode()).fill_null(UNKNOWN in values)


def counted(settings: TableSettings, name: str) -> list[str]:
    """Return the values of a column that the user has said to be sales."""
    none_dropped = {given: [ANY] for given, values in settings.drop.items() if not values}
    return listed_for(name, settings.counted, settings.keep, none_dropped)


def uncounted(values: pl.Series, settings: TableSettings) -> pl.Series:
    """Return those of a column's values that the user has not said to be sales."""
    return values.filter(~is_listed(values, counted(settings, values.name)))


def choice(purpose: str, column: str, **values: Iterable[str]) -> Choice:
    """Return the answer that lists those values under `drop`, `counted` or the like."""
    lists = {f"{setting}.{plain(column)}": list(listed) for setting, listed in values.items()}
    return Choice(purpose, {setting: listed for setting, listed in lists.items() if listed})
