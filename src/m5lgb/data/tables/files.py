"""From a file, an archive or a folder to tables with headers."""

import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path, PurePath

import fastexcel
import polars as pl

from m5lgb.data.limits import require_memory
from m5lgb.data.tables import text
from m5lgb.data.tables.date_parts import under_years
from m5lgb.data.tables.dates import look_like_dates, looks_like_date
from m5lgb.data.tables.sheet import FILE, LINE, Reading, plain
from m5lgb.errors import InputError, unknown

_SHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".gz", ".zip", ".parquet", ".pq", *_SHEETS)
_UNPACKED = 4  # times its size, the least memory in which a file can be read
_OPAQUE = (pl.Binary, pl.Object, pl.Duration)
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, fastexcel.FastExcelError)


def read_tables(path: Path, reading: Reading, skip: Collection[Path] = ()) -> list[pl.DataFrame]:
    """Every table at `path`. In a folder, the files in `skip` are some other input."""
    path, files = path.expanduser(), [path.expanduser()]
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        others = {other.expanduser().resolve() for other in skip}
        found = [
            f for f in sorted(path.iterdir()) if f.resolve() not in others and f.name[0] != "."
        ]
        files = [file for file in found if file.is_file() and _is_table(file)]
        reading.count("Other files and folders passed over", len(found) - len(files))
    tables = [table for file in files for table in _tables(file.read_bytes(), file.name, reading)]
    if not (tables := [table for table in tables if table.height]):
        raise InputError(
            f"{path} holds no rows. Give a CSV, Parquet, xlsx or ods file with data in it."
        )
    return tables


def located(table: pl.DataFrame, name: str) -> pl.DataFrame:
    """A typed table, with its row numbers for lines."""
    table = table.select(c for c in table if not (c.dtype.is_nested() or c.dtype in _OPAQUE))
    table = table.rename(dict(zip(table.columns, _names(table.columns, name), strict=True)))
    trimmed = table.with_columns(_trimmed(pl.col(pl.String)))
    return trimmed.with_row_index(LINE, 1).with_columns(pl.lit(name).alias(FILE))


def _is_table(path: PurePath) -> bool:
    hidden = path.name.startswith((".", "~$")) or path.stem.lower() in ("readme", "license")
    return path.suffix.lower() in _SUFFIXES and not hidden


def _tables(content: bytes, name: str, reading: Reading) -> Iterator[pl.DataFrame]:
    """A file's kind is told by its first bytes, whatever its name."""
    try:
        if content.startswith(b"\x1f\x8b"):
            yield from _tables(_gunzipped(content, name), name, reading)
        elif content.startswith(b"PAR1"):
            yield located(pl.read_parquet(content), name)
        elif content.startswith(b"\xd0\xcf\x11\xe0") or _is_workbook(content):
            yield _with_header(_worksheet(content, name, reading), name, reading)
        elif content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                for member in sorted(m for m in archive.namelist() if _is_table(PurePath(m))):
                    _require_room(archive.getinfo(member).file_size, member)
                    yield from _tables(archive.read(member), f"{name}/{member}", reading)
        else:
            records = text.split(text.decode(content, name, reading), name, reading)
            yield _with_header(records, name, reading)
    except (*_DAMAGE, pl.exceptions.ComputeError) as error:
        raise InputError(f"{name} is damaged ({error}). Export it again.") from None


def _gunzipped(content: bytes, name: str) -> bytes:
    """In pieces, since it does not tell its size."""
    pieces: list[bytes] = []
    with gzip.open(io.BytesIO(content)) as file:
        while piece := file.read(2**26):
            pieces.append(piece)
            _require_room(sum(map(len, pieces)), name)
    return b"".join(pieces)


def _require_room(size: int, name: str) -> None:
    require_memory(_UNPACKED * size, f"Unpacked, {name}", text.TOO_LARGE)


def _is_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK\x03\x04"):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def _worksheet(content: bytes, name: str, reading: Reading) -> pl.DataFrame:
    book, wanted = fastexcel.read_excel(content), reading.format.sheet
    sheets = {
        title: book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        for title in book.sheet_names
    }
    filled = [title for title, sheet in sheets.items() if sheet.height] or list(sheets)
    if len(filled) > 1 and wanted is None:
        raise InputError(f"{name} has the sheets {filled}. Choose one with data.format.sheet=.")
    if len(filled) > 1 and wanted not in filled:
        raise unknown(f"sheet of {name}", wanted, filled)
    cells = sheets[wanted if wanted in filled else filled[0]].to_polars()
    fields = pl.concat_list(pl.all().fill_null("")) if cells.width else pl.lit([""])
    return cells.select(fields.alias("fields")).with_row_index(LINE, 1)


def _with_header(records: pl.DataFrame, name: str, reading: Reading) -> pl.DataFrame:
    """Drops empty rows and titles, names the columns, and checks each row's width."""
    fields = pl.col("fields")
    records = records.filter(fields.list.join("").str.contains(r"\S"))
    records = records.with_columns(pl.lit(name).alias(FILE))
    if records.is_empty():
        return records.drop("fields")
    head = [[cell.strip() for cell in row] for row in records["fields"].head(200).to_list()]
    start = _with_years_joined(head, _first_table_row(head))
    reading.count("Title lines passed over", start)
    reading.captions = [cell for row in head[:start] for cell in row if cell]
    given, named = reading.format.header, reading.format.names
    has_header = not _is_data(head[start : start + 2]) if given is None else given
    width = len(head[start]) if has_header else _usual_width(head)
    if named and len(named) != width:
        raise InputError(
            f"data.format.names has {len(named)} names, and {name} has {width} columns: "
            f"{head[start][:20]}. Name each one."
        )
    names = _names(list(named or (head[start] if has_header else [""] * width)), name)
    body = records.slice(start + has_header)
    spill = body["fields"].list.slice(width).list.join("").str.contains(r"\S")
    needed = len(_filled(head[start])) if has_header else width
    broken = (body["fields"].list.len() < needed) | spill
    body = reading.without(body, broken, f"it does not have the {needed} fields of the other lines")
    cells = (fields.list.get(i, null_on_oob=True).alias(n) for i, n in enumerate(names))
    table = body.select(*cells, FILE, LINE).with_columns(_trimmed(pl.exclude(FILE, LINE)))
    unnamed = (n for n, cell in zip(names, head[start], strict=False) if has_header and not cell)
    table = table.drop(n for n in unnamed if table[n].null_count() == table.height)
    return _without_repeated_header(table, names) if has_header else table


def _with_years_joined(rows: list[list[str]], start: int) -> int:
    """The header's place, once a row of years above its months has been joined to it."""
    for above in range(max(start - 1, 0), min(start + 1, len(rows) - 2)):
        if joined := under_years(rows[above], rows[above + 1]):
            rows[above + 1] = joined
            return above + 1
    return start


def _filled(row: list[str]) -> list[str]:
    """The row without its trailing empty cells."""
    return row[: next((end for end in range(len(row), 0, -1) if row[end - 1]), 0)]


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(len(_filled(row)) for row in rows).most_common(1)[0][0]


def _first_table_row(rows: list[list[str]]) -> int:
    """Titles fill fewer cells than the table's rows do, or begin with a label."""
    counts = [sum(map(bool, row)) for row in rows]
    width = _usual_width(rows)
    for index, row in enumerate(rows[:-1]):
        labelled = any(cell.endswith(":") for cell in row[:1])
        if labelled or (len(row) < width and not any(map(looks_like_date, row[:1]))):
            counts[index] = 0
    usual = sorted(counts)[len(counts) // 2]
    least = max(min(usual, 2), usual // 2 + 1)
    return next((index for index, count in enumerate(counts) if count >= least), 0)


def _is_data(rows: list[list[str]]) -> bool:
    """A first row is no header if it has a date where the next has one, and few dates in all."""
    pairs = [
        pair for pair in zip(rows[0][:50], rows[-1], strict=False) if re.search(r"\d", pair[0])
    ]
    return any(all(look_like_dates(pair)) for pair in pairs) and (
        sum(map(looks_like_date, rows[0][:50])) < 3
    )


def _names(cells: list[str], file: str) -> list[str]:
    names = [" ".join(cell.split()) or f"column_{n}" for n, cell in enumerate(cells, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{file} has more than one column named {repeated[0]!r}. Rename one.")
    # Polars would take such a name for a pattern.
    return [f"{n}_" if n == "*" or (n[0], n[-1]) == ("^", "$") else n for n in names]


def _without_repeated_header(table: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Exports that were pasted together repeat their header."""
    own = [name for name in names[:3] if name in table.columns and plain(name)]
    return table.filter(~pl.all_horizontal(pl.col(n).eq_missing(n) for n in own)) if own else table


def _trimmed(text: pl.Expr) -> pl.Expr:
    stripped = text.str.strip_chars()
    return pl.when(stripped != "").then(stripped)
