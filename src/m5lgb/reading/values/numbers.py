"""Numbers and yes/no values as people write them."""

import re
from collections.abc import Collection, Sequence

import polars as pl
from babel.numbers import list_currencies

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.sheet import Reading, plain, where
from m5lgb.reading.values import guesses

_EMPTY = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014", "\\n"]
_YES, _NO = ["true", "yes", "y", "t", "x"], ["false", "no", "n", "f"]
_DECORATION = (
    r"(?i)[A-Z]{0,2}\p{Sc}|\b(USD|EUR|GBP|CHF|CAD|AUD|JPY|SEK|NOK|DKK|PLN|kr|zł)\b\.?|%$|^'"
)
_MONEY = (
    "price|cost|msrp|rrp|preis|kosten|prix|co[uû]t|precio|pre[cç]o|prezzo|prijs|pris|hinta|cena"
)
_MONEY += "|цена|fiyat|harga"
# Currencies' customary signs in letters. Babel has their ISO codes.
_SIGNS = "s?fr|r[smp]?|k[čcmnz]|ksh|ft|le[ik]|лв|грн|tl|din|dhs?|tk|euros?|s/|bs|sr|円|元|원|руб|р"  # noqa: RUF001
_PIECES = "pcs?|pce|pieces?|ea|each|units?|un|stk?|stück|szt|ks|pz|uds?|шт"
_MEASURES = "cs|case|box|boxe|bx|ctn|carton|car|kar|pk|pa[ckl]|pack|pallet|btl|bot|bottle|bag|roll?"
_MEASURES += "|set|pair|pr|paa|do?z|dozen|k?g|lb|oz|[hm]?l|ltr|litre|liter|gal|m[23]"
_MEASURE = rf"(\d)\s*(?:({_PIECES})|({_MEASURES})s?)\.?$"
_GROUPED_MONEY = r"^[\p{L}\p{Sc}]+[\d. ]+\.\d{3}$|\.\d{3} ?\p{Sc}"  # as in Rp 12.500
_MARK_NAMES = {",": "comma", ".": "point"}
_GROUPING = "(\\d)[\\s'\u2019](\\d{3})"
# What proves a comma, or a point, to be the decimal mark.
_PROOF = {
    mark: rf"[{mark}](\d{{1,2}}|\d{{4,}})$|^-?(0|\d{{4,}})?[{mark}]\d+$"
    rf"|[{other}]\d{{3}}[{mark}]|[{other}]\d{{3}}[{other}]"
    for mark, other in (",.", ".,")
}


def parse_numbers(
    table: pl.DataFrame, names: Sequence[str], reading: Reading, money: Collection[str | None] = ()
) -> pl.DataFrame:
    """The columns as floats, null where empty. Each has a decimal mark of its own.

    Those in `money`, or named like a price, may have any currency; the others a unit of measure.
    """
    texts = {n: _bare(table[n], n in money, reading) for n in names if not is_typed(table[n])}
    marks = _decimal_marks(table, texts, reading)
    for name in names:
        column = table[name]
        if name in texts:
            values = texts[name].with_columns(number=_number(pl.col("clean"), marks[name]))
            bad = values.filter(pl.col("number").is_null() & ~pl.col("clean").is_in(_EMPTY))["text"]
            broken = column.cast(pl.String).is_in(bad.implode()).fill_null(False)
            problem = f"{column.filter(broken).first()!r} in the column {name!r} is not a number"
            table = reading.without(table, broken, problem)
            column = table[name].cast(pl.String)
            column = column.replace_strict(values["text"], values["number"], default=None)
        table = table.with_columns(column.cast(pl.Float64).fill_nan(None))
        huge = (table[name].abs() > 1e12).fill_null(False)
        table = reading.without(table, huge, f"the number in the column {name!r} is too large")
    return table


def parse_shares(table: pl.DataFrame, names: Sequence[str], reading: Reading) -> pl.DataFrame:
    """As `parse_numbers`, but 25% is 0.25, as it is in a spreadsheet's cell."""
    marks = {name: f"{name}\0%" for name in names}
    table = table.with_columns(
        table[name].cast(pl.String).str.ends_with("%").alias(mark) for name, mark in marks.items()
    )
    table = parse_numbers(table, names, reading)
    shares = (pl.col(n) / pl.when(pl.col(mark)).then(100).otherwise(1) for n, mark in marks.items())
    return table.with_columns(shares).drop(marks.values())


def is_blank(column: pl.Series) -> pl.Series:
    """Empty, or a dash or a word that stands for that."""
    return column.cast(pl.String).str.to_lowercase().is_in(_EMPTY).fill_null(True)


def is_numeric(column: pl.Series) -> bool:
    """Whether nearly every value that is there is a number, or a yes or no.

    Words beside a number do not pass here, since ids such as R12 and 6 PK look the same.
    """
    if is_typed(column):
        return True
    clean = pl.col("clean")
    good = clean.is_in(_EMPTY) | pl.any_horizontal(_number(clean, m).is_not_null() for m in ".,")
    values = _distinct(column)
    bad = values.filter(~good)["text"].implode()
    return bool(column.cast(pl.String).is_in(bad).sum() <= 0.2 * column.count())


def is_flag(column: pl.Series) -> bool:
    words = [*_EMPTY, *_YES, *_NO, "0", "1", "0.0", "1.0", "0,0", "1,0"]
    return bool(_distinct(column.unique())["clean"].is_in(words).all())


def says_yes(values: pl.Series) -> pl.Series:
    return values.str.to_lowercase().is_in([*_YES, "1", "1.0", "1,0"])


def roughly(column: pl.Series) -> pl.Series:
    """Its numbers under the likelier decimal mark, and 0 for the rest. It refuses nothing."""
    values = _distinct(column)
    numbers = values.select(_number(pl.col("clean"), _proven_mark(values) or ".")).to_series()
    return column.cast(pl.String).replace_strict(values["text"], numbers, default=0.0).fill_null(0)


def is_typed(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null)


def _distinct(column: pl.Series) -> pl.DataFrame:
    """Each distinct `text`, and its `clean` form: no currency, spaces or accountants' minus."""
    clean = pl.col("text").str.normalize("NFKC").str.replace_all(_DECORATION, "").str.to_lowercase()
    clean = clean.str.replace_all(_GROUPING, "$1$2").str.replace_all(_GROUPING, "$1$2")
    clean = clean.str.replace("\u2212", "-").str.strip_chars().str.replace(r"^-\s+", "-")
    clean = clean.str.replace(r"^\(\s*(.*?)\s*\)$", "-$1").str.replace(r"^(.*\d)-$", "-$1")
    text = column.cast(pl.String).drop_nulls().unique(maintain_order=True)
    return text.to_frame("text").with_columns(clean=clean)


def _bare(column: pl.Series, is_money: bool, reading: Reading) -> pl.DataFrame:
    """As `_distinct`, for a column that is known to hold numbers."""
    values = _distinct(column)
    reading.point_is_decimal &= not values["text"].str.contains(_GROUPED_MONEY).any()
    if not values["clean"].str.contains(r"[^\d.,]$|^-?\p{L}|m[23]$").any():
        return values
    clean = values["clean"]
    if is_money or re.search(_MONEY, plain(column.name)):
        clean = clean.str.replace(r"^(free|gratis|gratuit|kostenlos)$", "0")
        sign = rf"\s*({_SIGNS}|{'|'.join(list_currencies()).lower()})\.?\s*"
        clean = clean.str.replace(rf"^(-?){sign}(-?\d)", "${1}${3}")
        clean = clean.str.replace(rf"(\d|\d[.,]-){sign}$", "${1}")
        return values.with_columns(clean.str.replace(r"(\d)[.,][-\u2013\u2014]+$", "${1}"))  # 12,-
    if clean.str.contains(_MEASURE).any():
        # Pieces, under any name or none, are one measure. Zero is the same in all.
        counted = values.filter(clean.str.contains(rf"^-?[\d.,]*[1-9][\d.,]*$|{_MEASURE}"))
        measures = counted["clean"].str.extract(_MEASURE, 3)
        seen: dict[str, str] = reading.settled(f"units of measure in {column.name}", dict)
        seen |= dict(zip(measures, counted["text"], strict=True))
        if len(mixed := list(seen.values())) > 1:
            raise InputError(
                f"The column {column.name!r} mixes units of measure, as in {mixed[0]!r} and "
                f"{mixed[1]!r}, which cannot be added. Export it in one unit."
            )
    return values.with_columns(clean.str.replace(_MEASURE, "${1}"))


def _number(clean: pl.Expr, mark: str) -> pl.Expr:
    other = "," if mark == "." else "."
    whole = rf"(\d*|[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}})"
    valid = clean.str.contains(rf"^[-+]?{whole}([{mark}]\d*)?(e[-+]?\d+)?$")
    digits = clean.str.replace_all(other, "", literal=True).str.replace(",", ".", literal=True)
    flags = pl.when(clean.is_in(_YES)).then(1.0).when(clean.is_in(_NO)).then(0.0)
    return flags.when(valid).then(digits.cast(pl.Float64, strict=False))


def _proven_mark(values: pl.DataFrame) -> str | None:
    comma, point = (int(values["clean"].str.contains(_PROOF[mark]).sum()) for mark in ",.")
    return "," if comma > point else "." if point else None


def _decimal_marks(
    table: pl.DataFrame, texts: dict[str, pl.DataFrame], reading: Reading
) -> dict[str, str]:
    """A column whose own values do not settle it follows the setting, or the other columns."""
    proven = {name: _proven_mark(values) for name, values in texts.items()}
    marks, given = set(filter(None, proven.values())), reading.format.decimal
    commas = any(values["clean"].str.contains(",").any() for values in texts.values())
    # A spreadsheet's own numbers, and m5lgb's CSV files, have points whatever the locale.
    if given and (commas or not reading.point_is_decimal):
        usual = {"point": ".", "comma": ","}.get(given, given)
    elif len(marks) == 1:
        [usual] = marks
    else:
        unsettled = {name: values for name, values in texts.items() if not proven[name]}
        _refuse_doubt(table, unsettled, "," if reading.point_is_decimal and not marks else ",.")
        usual = "."
    if "," in marks and not given:
        reading.note("Numbers have decimal commas.")
    matters = not given and (commas or not reading.point_is_decimal or "," in marks)
    guesses.record(reading, "decimal", *(_MARK_NAMES[mark] for mark in marks), matters=matters)
    return {name: mark or usual for name, mark in proven.items()}


def _refuse_doubt(table: pl.DataFrame, texts: dict[str, pl.DataFrame], marks: str) -> None:
    for name, values in texts.items():
        if len(doubtful := values.filter(pl.col("clean").str.contains(rf"\d[{marks}]\d{{3}}$"))):
            value = doubtful["text"][0]
            # Thousands come first, since few quantities or prices have three decimals.
            words = ["point", "comma"] if "," in value else ["comma", "point"]
            if values["text"].str.contains(r"^-?\d+[.,]000-?$").all():  # as an ERP pads its counts
                words.reverse()
            choices = (Choice(f"read a decimal {w}", {"format.decimal": w}) for w in words)
            raise Question(
                f"{where(table.filter(pl.col(name).cast(pl.String) == value))}: {value!r} in the "
                f"column {name!r} could be a decimal or thousands.",
                *choices,
            )
