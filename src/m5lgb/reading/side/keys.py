"""Which columns of a side table name series."""

import re
from collections.abc import Sequence

import polars as pl

from m5lgb.reading.grid.series import as_text
from m5lgb.reading.roles import columns, totals
from m5lgb.reading.sheet import headers, plain
from m5lgb.reading.side import cells
from m5lgb.reading.side.spelling import as_known
from m5lgb.reading.values.ids import form

_WORDS = {
    "item": "item|sku|produ[ck]t|arti(cle|kel)|material|barcode|ean|upc|plu|variant",
    "store": "store|shop|outlet|location|branch|site|warehouse|plant|filiale?",
}
_LABEL = "(s|es)?(id|code|no|nr|number|nummer|ref|name|desc|description|title|label)?s?"
_REMARK = "(notes?|comments?|remarks?|reason|description|supplier|vendor)(name|id)?"
_EVERY = (
    rf"^(\*|\(?(all|any|every|alle|tous|toutes|tod[oa]s)\)?( ({'|'.join(_WORDS.values())})\w?)?)$"
)
_GROUPS = {"department": "item", "category": "item", "state": "store"}  # and what they group
_TELLING = r"\D{3}|\d{5}"  # an id that another kind of value is unlikely to equal


def named(table: pl.DataFrame, keys: Sequence[str], series: pl.DataFrame) -> pl.DataFrame:
    """Return the table with the columns of `series` under their names and in their spelling.

    The `keys` among them are also found by their values alone.
    """
    chosen = {header: name for name in series.columns if (header := columns.find(table, name))}
    for name in (name for name in series.columns if name not in chosen.values()):
        if header := _stand_in(table.drop(chosen), series[name], by_values=name in keys):
            chosen[header] = name
    own = [header for header, name in chosen.items() if name in keys]
    if len(own) == len(keys) > 0 and not any(table[header].has_nulls() for header in own):
        # Beside all the keys an attribute says nothing, so its look-up may have failed.
        table = cells.emptied(table, [h for h in chosen if h not in own], cells.ERROR)
    return table.with_columns(_spelt(table, h, series[n]) for h, n in chosen.items()).rename(chosen)


def with_keys(table: pl.DataFrame, keys: Sequence[str], series: pl.DataFrame) -> pl.DataFrame:
    """Return the `named` table, with null in a key for every value."""
    table = named(table, keys, series)
    return with_wildcards(table, [key for key in keys if key in table.columns], series)


def with_wildcards(table: pl.DataFrame, keys: Sequence[str], series: pl.DataFrame) -> pl.DataFrame:
    """Return the table with null for words such as All."""
    return table.with_columns(_emptied(table[key], series[key], _EVERY) for key in keys)


def is_total(names: Sequence[str], series: pl.DataFrame) -> pl.Expr:
    """Return whether a row has a word such as Total for an id that the sales do not have."""
    new = (cells.holds(n, totals.NAME) & ~pl.col(n).is_in(series[n].implode()) for n in names)
    return pl.any_horizontal(False, *new)


def kind_of(header: str) -> str | None:
    """Return the role that a header hints at, more loosely than a key of the sales is chosen."""
    hinted = (r for r, words in _WORDS.items() if re.fullmatch(f"({words}){_LABEL}", plain(header)))
    return columns.role_of(header) or next(hinted, None)


def is_remark(header: str) -> bool:
    return bool(re.fullmatch(_REMARK, plain(header)))


def ids_in(column: pl.Series) -> pl.Series:
    """Return its distinct values, but for those that stand for all."""
    values = form(as_text(column).drop_nulls().unique())
    return values.filter(~values.str.contains(f"{_EVERY}|{cells.DASH}"))


def may_hold(column: pl.Series, known: pl.Series) -> bool:
    """Return whether a column's header or its values suggest the key that has the `known` ids."""
    kind, role = kind_of(column.name), columns.role_of(known.name) or "item"
    if is_remark(column.name) or not len(ids := ids_in(column)):
        return False
    is_telling = _share_known(column, known) > 0 and ids.str.contains(_TELLING).any()
    return bool(is_telling or _GROUPS.get(kind or "", kind) == role)


def _share_known(column: pl.Series, known: pl.Series) -> float:
    values = ids_in(column)
    return float(values.is_in(form(known.unique()).implode()).sum()) / max(len(values), 1)


def _stand_in(table: pl.DataFrame, known: pl.Series, by_values: bool) -> str | None:
    """Return the one column that holds a key under another header."""
    role, free = columns.role_of(known.name), headers(table)
    shares = {name: _share_known(table[name], known) for name in free if not is_remark(name)}
    hinted = [name for name in shares if shares[name] and role and kind_of(name) == role]
    whole = [n for n in shares if by_values and shares[n] == 1 and may_hold(table[n], known)]
    found = hinted or whole or [name for name in free if role and columns.role_of(name) == role]
    # Two columns of ids, such as an item and the one that it replaces, must agree.
    return found[0] if len({tuple(form(as_text(table[name]))) for name in found}) == 1 else None


def _spelt(table: pl.DataFrame, name: str, known: pl.Series) -> pl.Series:
    text = as_known(as_text(table[name]), known)
    cells.refuse_errors(table.filter(~text.is_in(known.implode())), [name])
    return _emptied(text, known, cells.DASH)


def _emptied(text: pl.Series, known: pl.Series, pattern: str) -> pl.Series:
    """Return it with null for the pattern. A value of the sales stays, whatever it looks like."""
    empty = text.str.to_lowercase().str.contains(pattern) & ~text.is_in(known.implode())
    return text.set(empty.fill_null(False), None)
