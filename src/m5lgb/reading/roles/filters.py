"""Rows that are no sales, such as cancelled orders, and the settings that leave them out."""

import re
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from m5lgb.errors import InputError, unknown
from m5lgb.reading.grid.series import as_text
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import columns
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading, headers, plain
from m5lgb.reading.values.dates import looks_like_date
from m5lgb.reading.values.numbers import is_flag, says_yes

ANY = "*"
_NO_SALE = (
    r"cancel+(ed|ation)?|void(ed)?|refund(ed)?|return(ed|s)?|credit ?(note|memo)"
    r"|storn(o|os|iert|ierung|ato)|annul(é|ée|e|ee|ation|lato|liert)|anulad[oa]|cancelad[oa]"
    r"|retour(e|en|s)?|gutschrift|geannuleerd"
)
# In a column that is named as a status or a type, these too are no sales.
_STATUS = r".*(status|statut)|(transaction|document|order|movement|line)?type|(order|line)state"
_NO_SALE_STATUS = (
    rf"(\w+[-_: ]+)?({_NO_SALE}|failed|declined|rejected|deleted|expired|draft"
    r"|quot(e|ation)( sent)?|estimate|adjustments?|liquidations?|transfers?|write[- "
    r"]?off|waste|scrap)"
)
_PLAIN_STATUS = r"(\w+[-_: ]+)?(complete\w*|paid|done|fulfilled|shipped|delivered|closed|sales?|ok)"
_STAGES = (r"^(sales? )?orders?$", r"invoice|cash sale|deliver|fulfil")  # of one and the same sale
_MOST_STATES = 20


def filtered(table: pl.DataFrame, settings: TableSettings, reading: Reading) -> pl.DataFrame:
    for setting, name, wanted in _rules(table, settings):
        if (table := _where(table, wanted, name, reading)).is_empty():
            raise InputError(f"data.{setting} leaves no row by its {name}. Check its values.")
    return table


def kept(block: pl.DataFrame, settings: TableSettings, reading: Reading) -> pl.DataFrame:
    """As `filtered`, for a block that may well have no row to keep."""
    for _, name, wanted in _rules(block, settings):
        block = _where(block, wanted, name, reading)
    return block


def _rules(table: pl.DataFrame, settings: TableSettings) -> Iterator[tuple[str, str, pl.Expr]]:
    for setting, rules in (("keep", settings.keep), ("drop", settings.drop)):
        for name, listed in _listed(table, rules, setting).items():
            yield setting, name, listed == (setting == "keep")


def _where(table: pl.DataFrame, wanted: pl.Expr, name: str, reading: Reading) -> pl.DataFrame:
    unwanted = ~table.select(wanted).to_series()
    return reading.without_rows(table, unwanted, f"left out by its {name}", [name])


def _listed(
    table: pl.DataFrame, rules: Mapping[str, Sequence[str]], setting: str
) -> dict[str, pl.Expr]:
    """Values match whatever their case. One that is absent is no mistake: next week may have it."""
    listed = {}
    for given, values in rules.items():
        if (name := columns.find(table, given)) is None:
            raise unknown(f"column in data.{setting}", given, headers(table))
        present = table[name].drop_nulls().unique()
        named = as_text(present).str.to_lowercase().is_in([value.lower() for value in values])
        matching = present if ANY in values else present.filter(named)
        listed[name] = pl.col(name).is_in(matching.implode()).fill_null(False)
    return listed


def unanswered(table: pl.DataFrame, names: Sequence[str], settings: TableSettings) -> list[str]:
    """Those columns that no filter speaks of."""
    filtered_by = {columns.find(table, given) for given in (*settings.keep, *settings.drop)}
    return [name for name in names if name not in filtered_by]


def check_cancelled(
    table: pl.DataFrame,
    unused: Sequence[str],
    units: str,
    settings: TableSettings,
    reading: Reading,
) -> None:
    """Stop at sales that a column marks as none. Once any filter was chosen, only say so."""
    open_questions, chosen = unanswered(table, unused, settings), settings.keep or settings.drop
    for name, values, marked in _marks(table, unused):
        if (sales := table.select(name, units).filter(marked, pl.col(units) > 0)).is_empty():
            continue
        # A value with only negative rows is a return, which is netted against the sale.
        sold = [v for v in values if v == ANY or v in sales[name].cast(pl.String)]
        what = f"The column {name!r} marks {sales.height:,} rows of sales as cancelled or returned"
        what = what if sold == [ANY] else f"{what}, or as no sale ({', '.join(sold[:4])})"
        leave, count_them = choice("leave them out", "drop", name, sold), _counting(name)
        if not chosen:
            too = [choice("leave out the returns too", "drop", name, values)] * (sold != values)
            raise Question(f"{what}.", leave, *too, count_them)
        if name in open_questions:
            open_questions.remove(name)
            reading.ask(f"{what}, and they are counted.", count_them, leave)
        else:
            reading.note(f"{what}, and they are counted.")
    for name in (name for name in open_questions if _is_status(table[name])):
        _check_status(table[name], reading)


def _check_status(column: pl.Series, reading: Reading) -> None:
    name, values = column.name, column.drop_nulls().unique().cast(pl.String).sort()
    orders, invoices = (values.filter(values.str.contains(f"(?i){stage}")) for stage in _STAGES)
    if len(orders) and len(invoices) and not plain(name).endswith("status"):
        raise Question(
            f"The column {name!r} has both {orders[0]} and {invoices[0]}, so a sale may count "
            f"twice.",
            choice(f"leave out {orders[0]}", "drop", name, orders.to_list()),
            _counting(name),
        )
    odd = values.filter(~values.str.contains(f"(?i)^({_PLAIN_STATUS})$"))
    if (
        len(values) > 1
        and len(odd)
        and re.fullmatch(".*stat(us|ut|e)|(trans.*|doc.*)?type", plain(name))
    ):
        reading.ask(
            f"The column {name!r} has the values {', '.join(values)}, and all count as sales.",
            _counting(name),
            *(choice(f"leave out {value}", "drop", name, [value]) for value in odd.head(3)),
        )


def _is_status(column: pl.Series) -> bool:
    return bool(re.fullmatch(_STATUS, plain(column.name))) and _has_few_texts(column)


def _has_few_texts(column: pl.Series) -> bool:
    return not column.dtype.is_numeric() and column.head(2000).n_unique() <= _MOST_STATES


def choice(purpose: str, kind: str, column: str, values: Sequence[str]) -> Choice:
    return Choice(purpose, {f"{kind}.{plain(column)}": list(values)})


def _counting(column: str) -> Choice:
    return choice("count them", "drop", column, [])


def _marks(table: pl.DataFrame, names: Sequence[str]) -> Iterator[tuple[str, list[str], pl.Expr]]:
    """Columns that are named for it come first, since a status may say it only for some."""
    named = [n for n in names if re.fullmatch(rf"(is)?({_NO_SALE})(at|on|date|flag)?", plain(n))]
    for name in named:
        values = table[name].drop_nulls().unique().cast(pl.String).sort()
        if len(values) and looks_like_date(values[0]):
            yield name, [ANY], pl.col(name).is_not_null()
        elif is_flag(values) and plain(name) != "returns":  # that is a count
            yield _marking(name, values.filter(says_yes(values)))
    for name in names:
        if _has_few_texts(table[name]):
            values = table[name].unique().cast(pl.String).sort()
            words = _NO_SALE_STATUS if _is_status(table[name]) else _NO_SALE
            yield _marking(name, values.filter(values.str.contains(rf"(?i)^({words})$")))


def _marking(name: str, values: pl.Series) -> tuple[str, list[str], pl.Expr]:
    marked = pl.col(name).cast(pl.String).is_in(values.implode()) if len(values) else pl.lit(False)
    return name, values.to_list(), marked
