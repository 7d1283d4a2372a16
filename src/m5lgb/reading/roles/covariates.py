"""The columns beside the sales that are written as text, such as promotions, become numbers.

Whether a known column holds numbers or names shows only in the whole table: most parts of a large
one may say nothing but "no".
"""

import re
from dataclasses import replace

import polars as pl

from m5lgb.data.texts import EVERY_TEXT, folded
from m5lgb.errors import InputError
from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.sheet import Reading, plain
from m5lgb.reading.values.numbers import is_numeric, is_typed, parse_numbers

NOTHING = r"^(|-|0|n/?a|null|none|no|no(t on)?[ _-]?(promo\w*|offer|deal)|keine?|aucune?)$"
_PLAIN = ["regular", "normal", "standard"]  # may be a baseline, or a kind of display
_OFFER = (
    "(is|on|has)?(promo(tion)?|discount|offer|deal|markdown|campaign|rabatt|remise|descuento)"
    "(pct|percent|rate|share|depth|flag)?"
)
_MOST_TEXTS = 30
_USUAL = 0.1  # of the rows: fewer blanks are slips, and do not stand for "nothing on"


def with_covariates_as_numbers(
    parts: Parts, roles: Assignment, reading: Reading
) -> tuple[Parts, Assignment]:
    """Return the table with numbers in these columns, and 0 where a blank means that one is off."""
    parts, roles = _without_texts(parts, roles, reading)
    if not (names := [name for name in roles.known if _is_off_when_blank(parts, name)]):
        return parts, roles
    zeros = [pl.col(name).fill_null(0) for name in names]
    return parts.changed(lambda table, _: table.with_columns(zeros), reading, by_value=True), roles


def _is_off_when_blank(parts: Parts, name: str) -> bool:
    """Return whether a column is filled in only while it is on, as with `Y` or a discount.

    Otherwise a blank states nothing, and would take the value of another series or date.
    """
    values = parts.distinct([name])[name].unique()
    stated = values.drop_nulls()
    is_offer = re.fullmatch(_OFFER, plain(name)) or stated.eq(1).all()
    return bool(values.has_nulls() and is_offer and stated.gt(0).all())


def _without_texts(parts: Parts, roles: Assignment, reading: Reading) -> tuple[Parts, Assignment]:
    """Return the table with a flag `column=text` for each known text but its column's baseline."""
    heads = parts.each(lambda part: part.decoded().collect_schema().to_frame())
    written = [name for name in roles.covariates if not all(is_typed(head[name]) for head in heads)]
    if not written:
        return parts, roles
    texts = {n: own for n in written if n in roles.known and (own := _texts(parts, n, reading))}
    flags = {name: {f"{name}={t}": t.lower() for t in own[1:]} for name, own in texts.items()}
    reading.guessed |= {"texts": texts} if texts else {}

    def as_numbers(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
        for name, own in flags.items():
            on = ((folded(name) == text).cast(pl.Float64).alias(new) for new, text in own.items())
            table = table.with_columns(on).drop(name)
        return parse_numbers(table, [name for name in written if name not in flags], reading)

    known = [new for name in roles.known for new in flags.get(name, [name])]
    return parts.changed(as_numbers, reading, by_value=True), replace(roles, known=tuple(known))


def _texts(parts: Parts, name: str, reading: Reading) -> list[str]:
    """Return the column's baseline and then its other texts, or nothing if it holds numbers."""
    text, given = pl.col(name).cast(pl.String).str.strip_chars(), reading.format.texts.get(name, ())
    if not any(given) and is_numeric(parts.distinct([name]).select(text.unique()).to_series()):
        return []
    counts = parts.gathered(lambda part: part.group_by(text).agg(pl.len().alias("\0")))
    alike = counts.sort("\0", name, descending=[True, False]).group_by(folded(name).alias("\0\0"))
    forms, spellings, rows = alike.agg(text.first().fill_null(""), pl.sum("\0")).sort("\0", name)
    if len(forms) > _MOST_TEXTS:
        raise InputError(
            f"The known column {name!r} has {len(forms):,} different texts, and may have "
            f"{_MOST_TEXTS}. Make it a number, give it as data.events=, or drop it from "
            "data.columns.known."
        )
    is_nothing = forms.str.contains(NOTHING)
    is_slip = (forms == "") & (rows / rows.sum() < _USUAL)
    usual = spellings.filter((is_nothing | forms.is_in(_PLAIN)) & ~is_slip)
    baseline, *others = given or [(usual if len(usual) else spellings)[-1]]
    is_new = ~forms.is_in([text.lower() for text in (baseline, *others)]) & ~is_slip
    if given != EVERY_TEXT and re.fullmatch("|".join([NOTHING, *_PLAIN]), baseline.lower()):
        is_new &= ~is_nothing  # other words for the same
    reading.note(f"Where no plan says otherwise, {name} is {baseline or 'blank'}.")
    return [baseline, *sorted([*others, *spellings.filter(is_new)])]
