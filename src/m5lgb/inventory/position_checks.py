"""Columns of a positions table that are not used, and could change the orders."""

import re

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.position_columns import STOCK
from m5lgb.reading.sheet import FILE, Reading, headers, plain
from m5lgb.reading.side import keys, unused
from m5lgb.reading.values.numbers import is_numeric

# What in a header hints at a column that the table lacks. The first that fits counts.
_HINTS = {
    "lead_time": "leadtime|leadday|^lead$|deliverytime|deliverydays|lieferzeit",
    "on_order": "onorder|transit|incoming|inbound|openorder|openpo|^ordered|qtyordered|bestellt",
    "reserved": "reserved|committed|allocated",
    "pack_size": "packsize|casesize|casepack|packqty|caseqty|percase|perpack|multiple",
    "minimum_order": "moq|min(imum)?order",
    "shelf_life": "shelflife",
    "on_hand": "stock|hand|invent|avail|balance|qty|quantity|units|count$|bestand|lager|menge",
}
_NO_STOCK = "^note|value|cost|price|safety|min|max|target|reorder|cover|days|sold|sales|discount"
# What else a stock list says of an item. What is available follows from the stock.
_DESCRIBES = (
    "weight|kg$|volume|width|height|length|depth|vat|tax|margin|markup|msrp|rrp|amount"
    "|^bin|aisle|rack|class|group|rank|year|(id|code|number|(vendor|supplier|part)no)$|^row$|^line$|avail"
)


def refuse_unused(
    table: pl.DataFrame, labels: list[str], names: dict[str, str], panel: Panel, reading: Reading
) -> None:
    """Refuse one that may be a key, and any numbers whose header does not say what they are."""
    _describe(table, labels, names, reading)
    others = unused.left_over(table, [*labels, *names])
    absent = [key for key in panel.keys if key not in labels]
    absent = [key for key in absent if panel.series[key].n_unique() > 1]
    numbers = [name for name in others if is_numeric(table[name]) and not keys.kind_of(name)]
    for name in others:
        meant = [key for key in absent if keys.may_hold(table[name], panel.series[key])]
        if name in numbers:
            meant += _hinted(name, list(names.values()))
        if meant:
            raise InputError(
                f"The column {name!r} of {table[FILE][0]} is not used, and may be the {meant[0]}. "
                f"If so, name it {meant[0]}. If not, remove it."
            )
    harmless = _NO_STOCK + f"|{_DESCRIBES}" * ("on_hand" in names.values())
    if unclear := [name for name in numbers if not re.search(harmless, plain(name))]:
        raise InputError(
            f"The numbers under {unclear[0]!r} in {table[FILE][0]} are not used. If they are stock "
            f"or a term, name the column so, as in {STOCK[0]}. If they do not matter, remove the "
            "column, or begin its header with Note."
        )
    if numbers and "unit_value" not in names.values():
        reading.note(f"If one of {numbers} is what you pay for a unit, name it unit_value.")


def _hinted(header: str, used: list[str]) -> list[str]:
    hinted = [name for name, hint in _HINTS.items() if re.search(hint, plain(header))]
    if hinted in ([], ["on_hand"]):
        # Orders or batches with no stock beside them show that the stock is under another header.
        expected = hinted or set(used) & {*STOCK, "expiry_date"}
        hinted = ["on_hand"] if expected and not re.search(_NO_STOCK, plain(header)) else []
    return [name for name in hinted[:1] if name not in used]


def _describe(
    table: pl.DataFrame, labels: list[str], names: dict[str, str], reading: Reading
) -> None:
    lists = {
        "used": [
            name if header == name else f"{header} as {name}" for header, name in names.items()
        ],
        "not used": [name for name in headers(table) if name not in (*labels, *names)],
        "not given, so none": [name for name in STOCK[:2] if name not in names.values()],
    }
    said = (f"{label}: {', '.join(listed)}" for label, listed in lists.items() if listed)
    reading.note(f"Position columns {'; '.join(said)}")
