"""A side table's ids, as the sales spell them."""

from collections.abc import Sequence

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.roles import filters
from m5lgb.reading.sheet import Reading, listed_for, where
from m5lgb.reading.values.ids import EXPONENT, READ_AS, form, lost_digits, one_slip_apart

_GUARDED = r"^'('*[=+\-@])"  # as m5lgb's own CSV files write text that would run as a formula


def as_known(text: pl.Series, known: pl.Series) -> pl.Series:
    """Return the ids as the sales spell them, where only one match is possible."""
    known, given = known.drop_nulls().unique().sort(), text.drop_nulls().unique().sort()
    bare = given.str.replace(_GUARDED, "$1")
    if len(_outside(bare, known)) <= len(_outside(given, known)):
        text, given = text.replace(given, bare), bare
    strangers = _outside(given, known)
    # 7 is another id than 007 if the table has both, but North beside north is a slip.
    free = known.filter(~(known.is_in(given.implode()) & known.str.contains(r"^\d+$")))
    pairs = _forms(strangers, "given").join(_forms(free, "known"), "form").drop("form")
    pairs = pl.concat([pairs, _rounded(strangers, known)]).sort(pl.all())
    if len(doubtful := pairs.filter(pl.col("given").is_duplicated())):
        value = doubtful["given"][0]
        raise InputError(
            f"The {text.name} {value!r} could be any of the sales' "
            f"{doubtful.filter(given=value)['known'].head(3).to_list()}. Write it as they do, and "
            "keep that column as text in a spreadsheet."
        )
    # New ids that differ only in case are one. The letter in front keeps a number's zeros.
    new = _outside(strangers, pairs["given"])
    first = new.to_frame().select(pl.all().first().over(form("x" + new))).to_series()
    return text.replace(*pairs).replace(new, first)


def respelt(table: pl.DataFrame, keys: Sequence[str], reading: Reading) -> pl.DataFrame:
    """Return the table with its keys as `data.respelt` has them."""
    for key in (key for key in keys if key in table.columns):
        table = filters.with_ids_respelt(table, key, listed_for(key, reading.ids.respelt))
    return table


def ask_about_slips(
    table: pl.DataFrame, keys: Sequence[str], series: pl.DataFrame, reading: Reading
) -> None:
    """Ask about each id that the sales lack, and that is one slip from one of theirs."""
    for name in (name for name in series.columns if name in table.columns):
        new = filters.uncounted(_outside(table[name].drop_nulls(), series[name]), reading.ids)
        if new.is_empty():
            continue
        near = one_slip_apart(new, series[name].unique())
        for given, known in near.group_by("id", maintain_order=True).agg("known").rows():
            mended = filters.choice(
                f"read {known[0]!r}", name, respelt=[given + READ_AS + known[0]]
            )
            reading.ask(
                f"{where(table.filter(table[name] == given))}: the {name} {given!r} is not in the "
                f"sales, but {' and '.join(map(repr, known))} is.",
                *[mended] * (len(known) == 1 and name in keys),
                filters.choice("take it for a new one", name, counted=[given]),
            )


def _outside(values: pl.Series, others: pl.Series) -> pl.Series:
    return values.filter(~values.is_in(others.implode())).unique(maintain_order=True)


def _forms(values: pl.Series, name: str) -> pl.DataFrame:
    return pl.DataFrame({name: values, "form": form(values).str.strip_chars_end(".")})


def _rounded(strangers: pl.Series, known: pl.Series) -> pl.DataFrame:
    """Return the long numbers that each id such as 4.26071E+12 may have been."""
    pairs = []
    for value in strangers.filter(strangers.str.contains(EXPONENT)):
        written = value.replace(",", ".").upper()
        digits = max(written.index("E") - 2, 0)
        numbers = known.filter(known.str.contains(r"^\d{11,30}$"))
        origins = [n for n in numbers if float(f"{int(n):.{digits}E}") == float(written)]
        if not origins:
            raise InputError(lost_digits(value))
        pairs += [(value, origin) for origin in origins]
    return pl.DataFrame(pairs, {"given": pl.String, "known": pl.String}, orient="row")
