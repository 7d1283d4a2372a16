"""Which columns of a side table name series."""

import re
from collections.abc import Sequence

import polars as pl

from m5lgb.reading.grid.series import as_text
from m5lgb.reading.roles import columns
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


def with_keys(table: pl.DataFrame, keys: Sequence[str], known: pl.DataFrame) -> pl.DataFrame:
    """With the sales' keys under their names and in their spelling, and null for every value."""
    table = named(table, keys, known)
    return with_wildcards(table, [key for key in keys if key in table.columns], known)


def named(
    table: pl.DataFrame, keys: Sequence[str], known: pl.DataFrame, by_values: bool = True
) -> pl.DataFrame:
    """As `with_keys`, but "All" is still to be told from a blank."""
    chosen = {name: key for key in keys if (name := columns.find(table, key))}
    reserved = {columns.find(table, name) for name in known.columns}
    for key in (key for key in keys if key not in chosen.values()):
        free = [name for name in headers(table) if name not in (*chosen, *reserved)]
        if name := _stand_in(table, free, known[key], by_values):
            chosen[name] = key
    table = table.with_columns(_spelt(table, name, known[key]) for name, key in chosen.items())
    return table.rename(chosen)


def with_attribute_names(
    table: pl.DataFrame, keys: Sequence[str], known: pl.DataFrame
) -> pl.DataFrame:
    """After the keys are named. An attribute's cell may be a failed look-up, which says nothing."""
    attributes = [name for name in known.columns if name not in keys]
    given = [header for name in attributes if (header := columns.find(table, name))]
    if set(keys) <= set(table.columns) and not any(table[key].has_nulls() for key in keys):
        table = cells.emptied(table, given, cells.ERROR)
    return named(table, attributes, known, by_values=False)


def with_wildcards(table: pl.DataFrame, keys: Sequence[str], known: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(_emptied(table[key], known[key], _EVERY) for key in keys)


def kind_of(header: str) -> str | None:
    """The role that a header hints at, more loosely than a key of the sales is chosen."""
    hinted = (r for r, words in _WORDS.items() if re.fullmatch(f"({words}){_LABEL}", plain(header)))
    return columns.role_of(header) or next(hinted, None)


def is_remark(header: str) -> bool:
    return bool(re.fullmatch(_REMARK, plain(header)))


def ids_in(column: pl.Series) -> pl.Series:
    """Its distinct values, but for those that stand for all."""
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


def _stand_in(
    table: pl.DataFrame, free: list[str], known: pl.Series, by_values: bool
) -> str | None:
    """Return the one column that holds a key under another header."""
    role = columns.role_of(known.name)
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
    """A value of the sales stays, whatever it looks like."""
    empty = text.str.to_lowercase().str.contains(pattern) & ~text.is_in(known.implode())
    return text.set(empty.fill_null(False), None)
