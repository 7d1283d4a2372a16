"""From a file, an archive or a folder to tables with headers."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path, PurePath
from typing import IO, cast
from urllib.parse import unquote

import fastexcel
import polars as pl

from m5lgb.data.arrays import chunks
from m5lgb.data.limits import require_memory
from m5lgb.errors import InputError, NoRowsError
from m5lgb.reading.cells.header import column_names, trimmed
from m5lgb.reading.cells.parts import scan
from m5lgb.reading.questions import Choice
from m5lgb.reading.sheet import FILE, LINE, Reading, different
from m5lgb.reading.sources import frames, sheets, text, workbooks

_SHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".gz", ".zip", ".parquet", ".pq", *_SHEETS)
_UNPACKED = 4  # times its size, the least memory in which a workbook or packed Parquet is read
_BLOCK_CELLS = 4_000_000  # of a typed table
_MARKUP = re.compile(rb"(?i)[\x80-\xff\s]*<(\?xml|!|(html|head|meta|body|table|div|style)[\s>])")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_PARQUET = b"PAR1"
_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    SyntaxError,  # of XML
    fastexcel.FastExcelError,
    pl.exceptions.ComputeError,
)


@dataclass(frozen=True)
class Slice:
    """Some rows of a Parquet file, left on disk so that any worker can read them."""

    path: Path
    name: str
    start: int
    height: int
    width: int
    partitioned: str = ""  # its place in a folder

    def read(self) -> pl.DataFrame:
        try:
            rows = scan(self.path).slice(self.start, self.height).collect()
        except _DAMAGE as error:
            raise _damaged(self.name, error) from None
        return _with_partitions(
            located(rows, self.name, self.start + 1), PurePath(self.partitioned)
        )


Block = pl.DataFrame | Slice


def loaded(block: Block) -> pl.DataFrame:
    return block.read() if isinstance(block, Slice) else block


def read_tables(path: Path, reading: Reading, skip: Collection[Path] = ()) -> list[pl.DataFrame]:
    """Every table at `path`, whole."""
    return by_file(read_blocks(path, reading, skip))


def by_file(blocks: Iterable[Block]) -> list[pl.DataFrame]:
    """A database's blocks may differ in type, as where a column begins with nulls."""
    files = groupby(map(loaded, blocks), lambda block: block[FILE].first())
    return [pl.concat(tables, how="vertical_relaxed") for _, tables in files]


def read_blocks(path: Path, reading: Reading, skip: Collection[Path] = ()) -> Iterator[Block]:
    """The tables at `path`, some rows at a time. In a folder, `skip` are some other input."""
    path, has_rows = path.expanduser(), False
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    others = {other.expanduser().resolve() for other in skip}
    for file in list(_files_in(path, others, reading)) if path.is_dir() else [path]:
        name = file.relative_to(path) if path.is_dir() else PurePath(file.name)
        for block in _blocks(file.open("rb"), name.as_posix(), reading, file):
            if block.height:
                has_rows = True
                if isinstance(block, Slice):
                    yield replace(block, partitioned=name.as_posix())
                else:
                    yield _with_partitions(block, name)
    if not has_rows:
        raise NoRowsError(
            f"{path} holds no rows. Give a CSV, Parquet, xlsx or ods file with data in it."
        )


def blocks_of(table: pl.DataFrame, name: str) -> Iterator[pl.DataFrame]:
    if table.is_empty():
        raise InputError(f"There are no rows in {name}. Give one with data in it.")
    return _sliced(table.lazy(), name)


def located(table: pl.DataFrame, name: str, first_line: int = 1) -> pl.DataFrame:
    """A typed table, with its row numbers for lines."""
    table = table.select(frames.readable(column) for column in table)
    table = table.rename(dict(zip(table.columns, column_names(table.columns, name), strict=True)))
    table = table.with_columns(trimmed(pl.col(c.name)) for c in table if _needs_trimming(c))
    return table.with_row_index(LINE, first_line).with_columns(pl.lit(name).alias(FILE))


def _needs_trimming(column: pl.Series) -> bool:
    """Few do, and their different values are soon looked through."""
    if column.dtype != pl.String:
        return False
    values = different(column).to_frame("text")
    return not values.select(text=trimmed(pl.col("text"))).equals(values)


def _files_in(folder: Path, skip: Collection[Path], reading: Reading) -> Iterator[Path]:
    """Yield the tables. A plain subfolder beside them may hold a store's, or old copies: ask."""
    entries = [e for e in sorted(folder.iterdir()) if e.resolve() not in skip and e.name[0] != "."]
    tables = [e for e in entries if e.is_file() and (_is_table(e) or _is_bare_parquet(e))]
    others = [entry.name for entry in entries if entry.is_file() and entry not in tables]
    reading.name("Other files", pl.Series(others), "passed over")
    yield from tables
    left_out = reading.format.skip_folders
    for inner in (e for e in entries if e.is_dir() and e.name not in left_out and e.name[0] != "_"):
        found = list(_files_in(inner, skip, reading))
        if found and tables and "=" not in inner.name and not reading.format.subfolders:
            reading.ask(
                f"The subfolder {inner.name!r} holds tables too, such as {found[0].name}.",
                Choice("read subfolders", {"format.subfolders": True}),
                Choice("leave it out", {"format.skip_folders": [*left_out, inner.name]}),
            )
        yield from found


def _with_partitions(block: pl.DataFrame, file: PurePath) -> pl.DataFrame:
    """A folder such as store=17 gives its files that column."""
    pairs = (folder.split("=", 1) for folder in file.parts[:-1] if "=" in folder)
    values = {unquote(name): unquote(value) for name, value in pairs}
    return block.with_columns(
        pl.lit(None if value in (_NO_VALUE, "") else value, pl.String).alias(name)
        for name, value in values.items()
        if name not in block.columns
    )


def _is_table(path: PurePath) -> bool:
    hidden = path.name.startswith((".", "~$")) or path.stem.lower() in ("readme", "license")
    return path.suffix.lower() in _SUFFIXES and not hidden


def _is_bare_parquet(path: Path) -> bool:
    """With no extension, as Athena and Hive write it. Spark's _metadata holds no rows."""
    if path.suffix or path.name.startswith("_"):
        return False
    with path.open("rb") as stream:
        return stream.read(4) == _PARQUET


def _blocks(
    stream: IO[bytes], name: str, reading: Reading, path: Path | None = None
) -> Iterator[Block]:
    """A file's kind is told by its first bytes, whatever its name. The stream is closed after."""
    try:
        with stream:
            head = stream.read(4096)
            start = head[:4]
            stream.seek(0)
            if start.startswith(b"\x1f\x8b"):
                yield from _blocks(
                    cast(IO[bytes], gzip.GzipFile(None, "rb", fileobj=stream)), name, reading
                )
            elif start == _PARQUET:
                yield from (
                    _slices(path, name) if path else _sliced(scan(_whole(stream, name)), name)
                )
            elif start == b"\xd0\xcf\x11\xe0" or (start == b"PK\x03\x04" and _is_workbook(stream)):
                book = workbooks.workbook_sheets(_whole(stream, name), name, reading)
                yield from sheets.tables(book, name, reading)
            elif _MARKUP.match(head.replace(b"\0", b"")):
                reading.point_is_decimal = False  # a page has numbers as its locale shows them
                page = workbooks.page_tables("".join(text.decoded(stream, name, reading)), name)
                yield from sheets.tables(page, name, reading)
            elif start.startswith(b"PK"):
                yield from _members(stream, name, reading)
            else:
                yield from text.tables(stream, name, reading)
    except _DAMAGE as error:
        raise _damaged(name, error) from None


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is damaged ({error}). Export it again.")


def _members(stream: IO[bytes], name: str, reading: Reading) -> Iterator[Block]:
    with zipfile.ZipFile(stream) as archive:
        for member in sorted(m for m in archive.namelist() if _is_table(PurePath(m))):
            yield from _blocks(archive.open(member), f"{name}/{member}", reading)


def _spans(table: pl.LazyFrame) -> Iterator[slice]:
    step = max(_BLOCK_CELLS // max(table.collect_schema().len(), 1), 1)
    return chunks(table.select(pl.len()).collect().item(), step)


def _sliced(table: pl.LazyFrame, name: str) -> Iterator[pl.DataFrame]:
    return (located(table[rows].collect(), name, rows.start + 1) for rows in _spans(table))


def _slices(path: Path, name: str) -> Iterator[Slice]:
    width = scan(path).collect_schema().len()
    for rows in _spans(scan(path)):
        yield Slice(path.absolute(), name, rows.start, rows.stop - rows.start, width)


def _whole(stream: IO[bytes], name: str) -> bytes:
    """In pieces, since what is packed may not tell its size."""
    stream.seek(0)
    pieces: list[bytes] = []
    while piece := stream.read(2**26):
        pieces.append(piece)
        require_memory(_UNPACKED * sum(map(len, pieces)), f"Unpacked, {name}", "Save it as CSV.")
    return b"".join(pieces)


def _is_workbook(stream: IO[bytes]) -> bool:
    with zipfile.ZipFile(stream) as archive:
        return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))
