"""Delimited text: its encoding, its separator, and its fields line by line."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import polars as pl

from m5lgb.data.limits import require_memory
from m5lgb.data.tables.sheet import LINE, Reading
from m5lgb.errors import InputError

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 gbk cp949 cp950 cp850"
_SEPARATORS = "\t;|,"  # on a tie the first wins, since commas also turn up inside values
_BYTES_A_FIELD = 48  # at the least, while a line is split
TOO_LARGE = "Save it as Parquet, sum till lines to days, or split it by store."


def decode(content: bytes, name: str, reading: Reading) -> str:
    marked = next((code for mark, code in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or reading.format.encoding or _guess(content, name, reading)
    try:
        return content.decode(encoding).removeprefix("\ufeff").rstrip("\x1a\x00")
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read ({error}). Set data.format.encoding=.") from None


def _guess(content: bytes, name: str, reading: Reading) -> str:
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if b"\0" in head.rstrip(b"\0"):
        raise InputError(f"{name} is not text. Save it as CSV, Parquet or xlsx.")
    try:
        content.decode()
    except UnicodeDecodeError:
        # Western text has accents among plain letters; other scripts come in long runs.
        if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|\xc3[\x80-\xbf]", content):
            raise InputError(
                f"{name} is neither UTF-8 nor Windows-1252 throughout. Save it as UTF-8, or set "
                f"data.format.encoding= to the one that reads right: {_samples(content)}."
            ) from None
        reading.note("Text is not UTF-8, and was read as Windows-1252 (data.format.encoding=).")
        return "cp1252"
    return "utf-8"


def _samples(content: bytes) -> str:
    """A little text is too little to guess from, so its first odd words are shown in each."""
    found = re.search(rb"[\x80-\xff][^,;|\t\r\n]*", content)
    words, samples = found[0][:60] if found else b"", []
    for page in _CODE_PAGES.split():
        with suppress(UnicodeDecodeError):
            codecs.getincrementaldecoder(page)().decode(content[:1_000_000])
            samples.append(f"{page} ({words.decode(page, 'ignore')[:16]})")
    return ", ".join(samples)


def split(text: str, name: str, reading: Reading) -> pl.DataFrame:
    """Each record's line number, and its `fields` as a list."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    separator = {"tab": "\t", "\\t": "\t"}.get(given := reading.format.separator or "", given)
    if hint := re.match(r"sep=(.)\n", text):  # Excel's own line
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator = separator or max(_SEPARATORS, key=lambda mark: _agreement(text[:1_000_000], mark))
    if len(separator) != 1:
        raise InputError(f"data.format.separator={separator} must be one character, or tab.")
    reading.point_is_decimal &= separator == ","
    fields = len(text) * text.count(separator, 0, 1_000_000) / max(min(len(text), 1_000_000), 1)
    require_memory(3 * len(text) + _BYTES_A_FIELD * fields, f"Reading {name}", TOO_LARGE)
    if '"' in text:
        return _split_quoted(text, separator, name)
    lines = pl.Series([text]).str.split("\n").explode()
    return pl.DataFrame({"fields": lines.str.split(separator)}).with_row_index(LINE, 1)


def _agreement(sample: str, separator: str) -> int:
    """How many of the first lines this separator cuts into the same number of fields."""
    lines = (re.sub(r'"[^"]*"', "", line) for line in islice(io.StringIO(sample), 200))
    counts = Counter(line.count(separator) for line in lines if separator in line)
    return max(counts.values(), default=0)


def _split_quoted(text: str, separator: str, name: str) -> pl.DataFrame:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    parts, last = [], 0
    while True:
        starts, records = [], []
        try:
            for record in islice(reader, 100_000):
                starts.append(last + 1)
                records.append("\0".join(record))
                if reader.line_num - last > 1 and _swallows_rows(record, separator):
                    raise csv.Error("a quote is never closed")
                last = reader.line_num
        except csv.Error as error:
            raise InputError(f"{name}, line {last + 1}: {error}. Correct its quotes.") from None
        parts.append(pl.DataFrame([starts, records], {LINE: pl.UInt32, "fields": pl.String}))
        if not records:
            return pl.concat(parts).with_columns(pl.col("fields").str.split("\0"))


def _swallows_rows(record: list[str], separator: str) -> bool:
    """Whether a field that spans lines holds what look like whole rows."""
    later = [line for cell in record for line in cell.split("\n")[1:]]
    return any(line.count(separator) >= max(len(record) - 1, 2) for line in later)
