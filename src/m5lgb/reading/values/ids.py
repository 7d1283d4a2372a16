"""Ids as they come back from a spreadsheet: without their zeros, in another case, or rounded."""

from collections.abc import Iterable, Mapping

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.ledger import EXAMPLES
from m5lgb.reading.questions import Choice
from m5lgb.reading.sheet import Reading, different, listed_for, plain, where

EXPONENT = r"^\d([.,]\d+)?[eE]\+\d\d$"
_FORM = "__form__"
READ_AS = "->"
_WORD = r"\pL{4}"  # in an id that is typed by hand, unlike a code
_SHORTEST = 3  # letters: shorter ids are all nearly alike
_LONGEST_PAUSE = 35  # days from one spelling's last row to the other's first, as in monthly sales
_HABIT = 3  # pairs of lookalikes that sell side by side, which show that spelling tells ids apart


def form(values: pl.Series) -> pl.Series:
    """An accented letter may be one character or two, as on a Mac."""
    text = values.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    return text.str.replace(r"^'?0*(\d+)(\.0+)?$", "$1")


def lost_digits(value: str) -> str:
    return (
        f"The id {value!r} has lost digits in a spreadsheet, so it may stand for several. Export "
        "it again, with that column as text."
    )


def mended(table: pl.DataFrame, key: str, reading: Reading) -> pl.DataFrame:
    """Return the sales with one way of writing each accent. An id that lost digits is refused."""
    ids = different(table[key]).sort()
    if len(rounded := ids.filter(ids.str.contains(EXPONENT))):
        rows = table.filter(pl.col(key) == rounded[0])
        raise InputError(f"{where(rows)}: {lost_digits(rounded[0])}")
    # Unicode holds these to be one text, and nobody can tell them apart on a screen.
    twins = reading.settled(f"twins in {key}", lambda: ids.filter(_nfc(ids).is_duplicated()))
    if twins.is_empty():
        return table
    joined = "; ".join(_nfc(twins).unique(maintain_order=True).head(EXAMPLES))
    reading.note(f"Values of {key} whose accents were written in two ways were joined: {joined}")
    return table.with_columns(pl.col(key).replace(twins, _nfc(twins)))


def _nfc(ids: pl.Series) -> pl.Series:
    return ids.str.normalize("NFC")


def ask_about_lookalikes(ids: pl.Series, cell: list[str], parts: Parts, reading: Reading) -> None:
    """Ask about ids with two spellings, unless both sell in one `cell`: a date and other keys."""
    key, ids = ids.name, ids.unique()
    if not len(alike := ids.filter(loose_form(ids).is_duplicated())):
        return

    def spellings(rows: pl.LazyFrame) -> pl.LazyFrame:
        rows = rows.with_columns(pl.col(key).replace_strict(alike, loose_form(alike)).alias(_FORM))
        rows = rows.with_columns(__both__=pl.col(key).n_unique().over(_FORM, *cell) > 1)
        return rows.group_by(_FORM, key).agg(pl.min(cell[0]), pl.any("__both__"))

    found = parts.gathered(spellings, where=pl.col(key).is_in(alike.implode()))
    if (together := found.filter("__both__"))[_FORM].n_unique() < _HABIT:
        # The first spelling stands, since a run or a plan may know the series by it.
        first = pl.col(key).sort_by(cell[0], key).first().over(_FORM)
        pairs = found.join(together, _FORM, "anti").select(key, first.alias(_FORM))
        pairs = pairs.filter(pl.col(key) != pl.col(_FORM)).sort(key)
        _ask_if_same(key, dict(pairs.rows()), reading)


def ask_about_respellings(ids: pl.Series, date: str, parts: Parts, reading: Reading) -> None:
    """Ask about a name that is one slip from another, and starts to sell when the other stops."""
    key, names = ids.name, ids.filter(ids.str.contains(_WORD)).unique()
    stems = names.str.replace_all(r"\d", "").unique()  # numbered ids are many, and have few stems
    if one_slip_apart(stems, stems).is_empty() or (near := one_slip_apart(names, names)).is_empty():
        return
    ends = {"__from__": pl.min(date), "__to__": pl.max(date)}
    rows = parts.gathered(lambda part: part.group_by(key).agg(**ends))
    spans = rows.group_by(id=key).agg(first=pl.min("__from__"), last=pl.max("__to__"))
    near = near.join(spans, "id").join(spans, left_on="known", right_on="id", suffix="_known")
    pause = (pl.col("first") - pl.col("last_known")).dt.total_days()
    beside = near.filter(
        pause <= 0, pl.col("first_known") <= pl.col("last"), pl.col("id") < pl.col("known")
    )
    if beside.height < _HABIT:
        pairs = near.filter(pause.is_between(1, _LONGEST_PAUSE)).select("id", "known")
        _ask_if_same(key, dict(pairs.sort(pl.all()).rows()), reading)


def one_slip_apart(ids: pl.Series, known: pl.Series) -> pl.DataFrame:
    """Return each `id` with the `known` ones that are a slip of the finger away, not in a digit."""

    def shortened(values: pl.Series, name: str) -> pl.DataFrame:  # whole, and less each letter
        table, text = pl.DataFrame({name: values, "text": form(values)}), pl.col("text")
        table = table.filter(text.str.len_chars() >= _SHORTEST)
        table = table.with_columns(at=pl.int_ranges(text.str.len_chars() + 1)).explode("at")
        return table.select(name, short=text.str.head("at") + text.str.slice(pl.col("at") + 1))

    near = shortened(ids, "id").join(shortened(known, "known"), "short").drop("short").unique()
    one, other = (pl.col(name).str.replace_all(r"\d", "") for name in ("id", "known"))
    return near.filter(one != other).sort(pl.all())


def _ask_if_same(key: str, pairs: Mapping[str, str], reading: Reading) -> None:
    """Ask whether each new id is the known one that it is paired with, unless that was said."""
    apart = listed_for(key, reading.ids.counted)
    if pairs := {new: old for new, old in pairs.items() if not {new, "*"} & set(apart)}:
        shown = ", ".join(f"{new!r} like {old!r}" for new, old in list(pairs.items())[:5])
        rules = [f"{new}{READ_AS}{old}" for new, old in pairs.items()]
        reading.ask(
            f"Some values of {key} look like another, and never sell beside it: {shown}.",
            Choice("read each pair as one", {f"respelt.{plain(key)}": rules}),
            Choice("keep them apart", {f"counted.{plain(key)}": list(pairs)}),
        )


def ask_if_respelt(series: pl.DataFrame, earlier: Iterable[pl.Series], reading: Reading) -> None:
    """Ask about each new id that looks like one of the `earlier` keys' that is gone."""
    for old in (column.unique() for column in earlier if column.name in series.columns):
        new = series[old.name].unique().sort()
        gone, new = old.filter(~old.is_in(new.implode())), new.filter(~new.is_in(old.implode()))
        like = dict(zip(loose_form(gone), gone, strict=True))
        pairs = {id: like[f] for id, f in zip(new, loose_form(new), strict=True) if f in like}
        _ask_if_same(old.name, pairs, reading)


def loose_form(ids: pl.Series) -> pl.Series:
    """Return them without case, accents, leading zeros, or spaces and marks beside a letter."""
    bare = form(ids).str.normalize("NFKD").str.replace_all(r"[\u0300-\u036f]|\.$", "")
    return bare.str.replace_all(r"(\pL)[ _.-]+|[ _.-]+(\pL)", "$1$2")


def note_lookalikes(values: pl.Series, reading: Reading) -> None:
    ids = values.unique().sort()
    forms = loose_form(ids)
    what = f"Values of {values.name} that differ from another in case, accents, zeros or a dot"
    reading.name(what, ids.filter(~forms.is_first_distinct()), "kept apart")
