"""Delimited text: its encoding, its separator, and its rows a block at a time."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

import numpy as np
import polars as pl

from m5lgb.data.limits import require_memory
from m5lgb.errors import InputError
from m5lgb.reading.cells.header import Header
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.sheet import LINE, Reading
from m5lgb.reading.values import guesses

_FIRST_BLOCK, _BLOCK, _SAMPLE = 2**20, 2**22, 2**13  # characters. Larger ones miss the cache.
_LONGEST_RECORD = 100  # lines, over which a block is stretched to close a quote
_BYTES_A_CHARACTER = 20  # while a block is split
_PAGES = "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 gbk cp949 cp950 cp850 cp1252"
# Western text has accents among plain letters. Other scripts come in runs, or turn into signs.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|\xc3[\x80-\xbf]|[a-z][\x82-\x8c\xa3\xb3\xb9\xbf][a-z]"
    rb"|[\xf0\xfd\xfe]|[A-Za-z][\xec\xf9][a-z]|\xe8[aiou]|[\xe8\xf8][\xe1\xed]"  # Turkish and Czech
)
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d[-/.]\d\d?[-/.]\d\d")


def tables(stream: IO[bytes], name: str, reading: Reading) -> Iterator[pl.DataFrame]:
    """Yield the file's rows under its header."""
    header, separator, line = None, "", 1
    for block in decoded(stream, name, reading):
        if not separator:
            separator, block = _separator(block, reading)
        codes = np.frombuffer(raw := block.encode(), np.int8)  # negative beyond ASCII
        ends = int(np.count_nonzero(codes == ord("\n")))  # quicker than `count`
        lines = ends + (not block.endswith("\n"))
        if header is None:
            if start := Header.with_first_rows(_split(block, separator, name, line), name, reading):
                header, table = start
                yield table
        elif (cells := _regular(raw, lines, separator, header.names)) is not None:
            is_bare = bool(np.count_nonzero(codes <= ord('"')) == ends)  # spaces sort before it
            yield header.regular_rows(cells.with_row_index(LINE, line), is_bare)
        else:
            yield header.rows(_split(block, separator, name, line), reading)
        line += lines


def decoded(stream: IO[bytes], name: str, reading: Reading) -> Iterator[str]:
    """Yield the text in blocks of whole records."""
    encoding, size = _encoding(stream, name, reading), _FIRST_BLOCK
    stream.seek(0)
    try:
        with io.TextIOWrapper(stream, encoding) as text:
            while block := text.read(size):
                quotes = block.count('"') if '"' in block else 0
                block, size = block + _rest_of_record(text, quotes, name), _BLOCK
                yield block.removeprefix("\ufeff").replace("\0", "").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read ({error}). Set data.format.encoding=.") from None


def _rest_of_record(text: IO[str], quotes: int, name: str) -> str:
    rest = ""
    for _ in range(_LONGEST_RECORD):
        while (piece := text.readline(_BLOCK)) and not piece.endswith("\n"):
            rest += piece
            require_memory(_BYTES_A_CHARACTER * len(rest), f"A line of {name}", "Check the file.")
        rest += piece
        if (quotes + rest.count('"')) % 2 == 0:
            break
    return rest


def _encoding(stream: IO[bytes], name: str, reading: Reading) -> str:
    """Return Unicode, the encoding that is named or Windows' Western one; or else ask.

    The detector only proposes, since it often errs where few words have accents.
    """
    has_nuls = b"\0" in (head := stream.read(_SAMPLE)).rstrip(b"\0")
    if has_nuls and re.match("(?i)utf-[13]", wide := _detected(head)):
        return wide
    stream.seek(0)
    pieces = iter(lambda: stream.read(_BLOCK) + stream.readline(_BLOCK), b"")
    if not (odd := next((p for p in pieces if not (p.isascii() or _reads_as(p, "utf-8"))), b"")):
        return "utf-8"
    declared = re.search(rb"charset=[\"']?([\w-]+)", head)  # by a web page
    if named := reading.format.encoding or (declared and declared[1].decode()):
        return named
    if has_nuls:
        raise InputError(f"{name} is not text. Save it as CSV, Parquet or xlsx.")
    if not _NOT_WESTERN.search(odd):
        reading.note("Text is not UTF-8, and was read as Windows-1252 (data.format.encoding=).")
        return "cp1252"
    cells = re.split(rb'[,;\t\r\n"]', odd)
    words = b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    likely = _reads_as(words, _detected(words[:_SAMPLE]))
    texts = {page: text for page in _PAGES.split() if (text := _reads_as(words, page))}
    pages = sorted(texts, key=lambda page: texts[page] != likely)
    raise Question(
        f"{name} is neither UTF-8 nor Windows-1252 throughout. Save it as UTF-8.",
        *(Choice(f"read it as {p} ({texts[p][:16]})", {"format.encoding": p}) for p in pages),
    )


def _detected(content: bytes) -> str:
    import chardet  # here, since UTF-8 does not need it

    return chardet.detect(content)["encoding"] or "ascii"


def _reads_as(content: bytes, encoding: str) -> str:
    with suppress(UnicodeError, LookupError):
        return content.decode(encoding)
    return ""


def _separator(text: str, reading: Reading) -> tuple[str, str]:
    """Return the separator, and the text without Excel's line that names it."""
    separator = {"tab": "\t", "\\t": "\t"}.get(given := reading.format.separator or "", given)
    if hint := re.match(r"sep=(.)\n", text):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    if not separator:
        from clevercsv import Detector  # here, since it is slow to import

        sample = text[: text.find("\n", _SAMPLE) + 1 or None]
        dialect = Detector().detect(sample, delimiters=list("\t;|,"))
        separator = (dialect and dialect.delimiter) or ","
    if len(separator) != 1:
        raise InputError(f"data.format.separator={separator} must be one character, or tab.")
    guesses.record(reading, "separator", separator.replace("\t", "tab"), matters=not given)
    reading.point_is_decimal &= separator == ","
    return separator, text


def _regular(text: bytes, lines: int, separator: str, names: list[str]) -> pl.DataFrame | None:
    """Return the cells if each line has just these fields. Polars splits such text far faster."""
    if len(mark := separator.encode()) > 1 or (b'"' in text and mark + b' "' in text):
        return None
    with suppress(pl.exceptions.PolarsError):
        schema = dict.fromkeys(names, pl.String)
        cells = pl.read_csv(text, has_header=False, separator=separator, schema=schema)
        # Polars pads a short line, which then ends in a null.
        is_full = not cells[names[-1]].has_nulls()
        if cells.height == lines and (is_full or text.count(mark) == lines * (len(names) - 1)):
            return cells
    return None


def _split(text: str, separator: str, name: str, first_line: int) -> pl.DataFrame:
    """Return each record's line number, and its `fields` as a list of any length."""
    if '"' not in text:
        lines = pl.Series([text]).str.split("\n").explode()
        return lines.str.split(separator).to_frame("fields").with_row_index(LINE, first_line)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    starts, records = [first_line], []
    try:
        for record in reader:
            if first_line + reader.line_num - starts[-1] > 1 and _swallows_rows(record, separator):
                raise csv.Error("a quote is never closed")
            records.append("\0".join(record))
            starts.append(first_line + reader.line_num)
    except csv.Error as error:
        raise InputError(f"{name}, line {starts[-1]}: {error}. Correct its quotes.") from None
    table = pl.DataFrame([starts[:-1], records], {LINE: pl.UInt32, "fields": pl.String})
    return table.with_columns(pl.col("fields").str.split("\0"))


def _swallows_rows(record: list[str], separator: str) -> bool:
    """Tell whether a field that spans lines holds what look like whole rows."""
    later = [line for cell in record for line in cell.split("\n")[1:]]
    rows = [line for line in later if line.count(separator) >= max(len(record) - 1, 2)]
    if rows and any(_DATE.search(cell) for cell in record if "\n" not in cell):
        # An address has commas too, but the next row would have a date, or leave it blank.
        return any(_DATE.search(line) or line.startswith(separator) for line in rows)
    return bool(rows)
