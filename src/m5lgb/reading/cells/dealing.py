"""From the blocks of a table to its parts. A large table is dealt out by a hash of its items."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from m5lgb.reading.cells import blanks, layouts
from m5lgb.reading.cells.coded import Coded
from m5lgb.reading.cells.parts import Parts, Workers
from m5lgb.reading.cells.piles import parts_of, piled
from m5lgb.reading.grid import series
from m5lgb.reading.roles import cleaning, columns, filters
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.settings import Columns, TableSettings
from m5lgb.reading.sheet import FILE, Reading, headers
from m5lgb.reading.sources import files
from m5lgb.reading.sources.files import Block, loaded
from m5lgb.reading.values import ids

_WHOLE_CELLS = 25_000_000  # rows x columns, up to which a table is read as one: about 1 GiB
_BATCH_CELLS = 4_000_000  # that a worker codes at once


@dataclass(frozen=True, eq=False)
class Dealt:
    parts: Parts
    columns: Columns  # the settings that describe the table now that it is long
    roles: Assignment | None = None  # as its first rows show them, if the table is large
    may_overlap: bool = False  # its rows come from several files, and were not yet compared


@contextmanager
def long_parts(
    blocks: Iterable[Block],
    settings: TableSettings,
    reading: Reading,
    hire: Callable[[], Workers] | None = None,
) -> Iterator[Dealt]:
    """A row per observation. `hire` is called only if the table is large."""
    blocks, head, cells = iter(blocks), [], 0
    for block in blocks:
        head.append(block)
        if (cells := cells + _cells(block)) > _WHOLE_CELLS:
            break
    else:
        table, given = layouts.one_long_table(files.by_file(head), settings.columns, reading)
        del head, block
        yield Dealt(Parts.of(table), given)
        return
    workers = hire() if hire else None
    with TemporaryDirectory(prefix="m5lgb-", dir=workers.folder if workers else None) as name:
        workers = replace(workers, folder=Path(name)) if workers else Workers(Path(name))
        yield _dealt(head, blocks, settings, reading, workers)


def _cells(block: Block) -> int:
    """A wide table's dates each become a row of several columns."""
    return block.height * block.width * (6 if block.width > 100 else 1)


def _dealt(
    head: list[Block],
    rest: Iterator[Block],
    settings: TableSettings,
    reading: Reading,
    workers: Workers,
) -> Dealt:
    long = [layouts.long_table(loaded(b), settings.columns, reading.aside()) for b in head[:4]]
    like, given = long[0][0].head(1).rechunk(), long[0][1]
    roles = columns.assign(long[0][0], given)
    if not roles.keys:  # which is asked about now, for the table would be one part
        cleaning.cleaned(long[0][0], given, settings, Reading(settings.format, []))
    item = _item_key(layouts.stack([table for table, _ in long]), roles, settings)
    del long
    code, names = partial(_coded, like, roles, settings), set[str]()
    batches = piled(chain((head.pop(0) for _ in range(len(head))), rest), _BATCH_CELLS)

    def tables() -> Iterator[Coded]:
        first = code(next(batches), reading)  # which settles the layout for all
        for by_file in chain([first], workers.noting(code, batches, reading)):
            names.update(name for name, _ in by_file)
            yield from (table for _, table in by_file)

    held = parts_of(tables(), partial(_items, item), workers)
    reading.count("Files read", len(names) * (len(names) > 1))
    # If no row is left, the first one stands for all in the refusal.
    if not held:
        return Dealt(Parts.of(like), given)
    return Dealt(Parts(held, workers), given, roles, len(names) > 1)


def _coded(
    like: pl.DataFrame,
    roles: Assignment,
    settings: TableSettings,
    blocks: list[Block],
    reading: Reading,
) -> list[tuple[str, Coded]]:
    """Return the wanted rows of each file among the blocks, with the columns of `like`."""
    labels, coded = [*roles.keys, *roles.attributes], []
    for rows in files.by_file(blocks):
        table = layouts.long_table(rows, settings.columns, reading)[0]
        if table.schema != like.schema:
            table = layouts.stack([like, table]).slice(1)
        if not reading.dates_across:
            table = blanks.with_labels_filled(
                table, [roles.date, *labels], reading, roles.attributes
            )
        others = [name for name in headers(table) if name not in labels]
        table = filters.kept(table, settings, reading)
        coded.append((rows[FILE][0], Coded.of(table, [FILE, *labels], others)))
    return coded


def _items(key: str | None, labels: pl.DataFrame) -> pl.Series:
    """Return the items in a form that is the same for all spellings, so that 007 and 7 meet."""
    if key is None:
        return pl.zeros(labels.height, eager=True)
    return ids.loose_form(series.as_text(labels[key]))


def _item_key(table: pl.DataFrame, roles: Assignment, settings: TableSettings) -> str | None:
    """The item, or if no key is that, the one with the most values in the first blocks."""
    keys = table.select(roles.keys).unique()
    given = {role: name for role, name in settings.roles.items() if name in roles.keys}
    finest = max(roles.keys, key=lambda name: keys[name].n_unique(), default=None)
    return series.roles(keys, roles.keys, given).get("item", finest)
