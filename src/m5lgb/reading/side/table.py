"""A small table that goes with a run, such as stock positions, from a file, a URL or a frame."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.locations import Url, is_database
from m5lgb.reading.cells import layouts
from m5lgb.reading.questions import Question
from m5lgb.reading.sheet import FILE, Reading, headers, plain
from m5lgb.reading.side import cells, keys
from m5lgb.reading.sources import files, places

SideTable = Path | Url | pl.DataFrame
_ABOUT_SHEETS = "has the sheets|sheet of "


def located_table(source: SideTable, name: str, reading: Reading) -> pl.DataFrame:
    """Return the table with each row's file and line, for errors to name."""
    table, confirmed = _as_given(source, name, reading), set(map(plain, reading.format.unused))
    return table.drop(header for header in headers(table) if plain(header) in confirmed)


def _as_given(source: SideTable, name: str, reading: Reading) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame):
        return files.located(source, f"the {name} table")
    if isinstance(source, Path):
        path, sheet = file_and_sheet(source)
        return _from_file(path, sheet, path, name, reading)
    if is_database(source):
        blocks = places.database_blocks(source, zone=reading.format.timezone)
        return files.by_file(blocks)[0]
    url, sheet = source.split_fragment()
    with places.fetched(url) as copy:
        return _from_file(copy, sheet, url, name, reading)


def _from_file(
    path: Path, sheet: str | None, given: Path | Url, name: str, reading: Reading
) -> pl.DataFrame:
    usual = reading.format
    reading.format = usual.replace(sheet=sheet or usual.sheet)
    try:
        return layouts.stack(files.read_tables(path, reading))
    except InputError as error:
        if not re.search(_ABOUT_SHEETS, problem := getattr(error, "problem", str(error))):
            raise
        problem = re.sub(r" Choose one with data\.format\.sheet=.*", "", problem)
        raise InputError(f"{problem} Name the {name} table's sheet as {given}#SHEET.") from None
    finally:
        reading.format = usual


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """plan.xlsx#Plan is a sheet of plan.xlsx, unless a file has that very name."""
    for mark in re.finditer("#", "" if path.expanduser().exists() else path.name):
        if (file := path.parent / path.name[: mark.start()]).expanduser().is_file():
            return file, path.name[mark.end() :]
    return path, None


def read_side(source: SideTable, name: str, panel: Panel, reading: Reading) -> pl.DataFrame:
    """Return it with the panel's keys and attributes under their own names, and null for a dash."""
    reading.is_side = True
    table = located_table(source, name, reading)
    if table.is_empty():
        raise InputError(f"The {name} table has no rows. Fill it in, or leave it out.")
    table = keys.named(table, panel.keys, panel.series)
    return cells.emptied(table, [name for name in headers(table) if name not in panel.series])


@contextmanager
def format_of_run() -> Iterator[None]:
    """For the tables of a command that takes no settings under `data.`."""
    try:
        yield
    except Question as question:
        if not question.choices:
            raise
        where = "Such a setting goes to train, since this table is read in the run's format."
        raise InputError(f"{question} {where}") from None


def by_meaning(table: pl.DataFrame, spellings: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Return each header that is one of these names, or another spelling of it, with that name."""
    meant = {plain(word): name for name, words in spellings.items() for word in (name, *words)}
    names = {header: meant[plain(header)] for header in headers(table) if plain(header) in meant}
    if len(set(names.values())) < len(names):
        raise InputError(
            f"{table[FILE][0]} has two columns for one thing among {list(names)}. Keep one."
        )
    return names
