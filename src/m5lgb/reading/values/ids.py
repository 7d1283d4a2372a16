"""Ids as they come back from a spreadsheet: without their zeros, in another case, or rounded."""

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.sheet import FILE, Reading, different, where

EXPONENT = r"^\d([.,]\d+)?[eE]\+\d\d$"
_FORM = "__form__"


def form(values: pl.Series) -> pl.Series:
    """An accented letter may be one character or two, as on a Mac."""
    text = values.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    return text.str.replace(r"^'?0*(\d+)(\.0+)?$", "$1")


def lost_digits(value: str) -> str:
    return (
        f"The id {value!r} has lost digits in a spreadsheet, so it may stand for several. Export "
        "it again, with that column as text."
    )


def mended(table: pl.DataFrame, key: str, cell: list[str], reading: Reading) -> pl.DataFrame:
    """The sales' own ids. One file of several may have lost the leading zeros.

    Two that both sell in one `cell`, the date and the other keys, are two.
    """
    ids = different(table[key]).sort()
    if len(rounded := ids.filter(ids.str.contains(EXPONENT))):
        rows = table.filter(pl.col(key) == rounded[0])
        raise InputError(f"{where(rows)}: {lost_digits(rounded[0])}")
    # Unicode holds these to be one text, and nobody can tell them apart on a screen.
    if len(twins := ids.filter(ids.str.normalize("NFC").is_duplicated())):
        table = table.with_columns(pl.col(key).replace(twins, twins.str.normalize("NFC")))
        what = f"Values of {key} whose accents were written in two ways"
        reading.name(what, twins.str.normalize("NFC").unique(maintain_order=True), "joined")
    numbers = ids.filter(ids.str.contains(r"^\d+$"))
    if not len(alike := numbers.filter(form(numbers).is_duplicated())):
        return table
    rows = table.filter(pl.col(key).is_in(alike.implode()))
    files = rows.group_by(key).agg(pl.col(FILE).unique())
    files = files.with_columns(form(files[key]).alias(_FORM))
    pairs = files.filter(pl.col(key) == pl.col(_FORM)).join(files, _FORM)
    apart = pl.col(FILE).list.set_intersection(f"{FILE}_right").list.len() == 0
    rows = rows.with_columns(form(rows[key]).alias(_FORM))
    together = rows.filter(pl.col(key).n_unique().over(_FORM, *cell) > 1)
    pairs = pairs.filter(pl.len().over(_FORM) == 2, apart).join(together, _FORM, "anti")
    lost, whole = pairs.sort(key).select(key, f"{key}_right")
    reading.name(f"Values of {key} that had lost their leading zeros", whole)
    return table.with_columns(pl.col(key).replace(lost, whole))


def note_lookalikes(values: pl.Series, reading: Reading) -> None:
    ids = values.unique().sort()
    forms = form(ids).str.strip_chars_end(".")
    what = f"Values of {values.name} that differ from another in case, accents, zeros or a dot"
    reading.name(what, ids.filter(~forms.is_first_distinct()), "kept apart")
