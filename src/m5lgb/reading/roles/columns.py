"""Which column is which: from the settings, or from plain headers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.settings import Columns
from m5lgb.reading.sheet import headers, plain
from m5lgb.reading.values.dates import look_like_dates
from m5lgb.reading.values.numbers import is_flag, is_numeric
from m5lgb.reading.values.weeks import are_weeks, names_weeks

LISTS = ("keys", "known", "past", "attributes")  # the roles that several columns may have
_ID = "(id|code|no|nr|nbr|num|number|key)?"
ROLES = {
    "item": rf"(item|sku|product|article|stock(?=code)|part|material|upc|ean|gtin|plu){_ID}",
    "store": rf"(store|shop|outlet|location|branch|site|warehouse){_ID}",
    "department": rf"(dept|department|subcategory){_ID}",
    "category": rf"(product|item)?(cat|category|family){_ID}",
    "state": rf"(state|region){_ID}",
}
_PLAIN = {
    # Earlier patterns win: beside `quantity`, `sales` is likely to be money.
    "date": [
        "ds|(sales?|order|invoice|transaction|business|calendar)?(date|datetime|timestamp)",
        "day|week|month|period|time|week(start|starting|ending|end)(date)?",
        "created(at|on|date)|(purchase|posting|booking)date",
    ],
    "units": [
        "(sales?|order|sold)?(units?|quantity|qty)(sold|sales|ordered)?|demand|lineitemquantity",
        "(items|pieces)sold|(billed|invoiced|shipped|delivered)(quantity|qty)",
        "sales?|sold|volume|y|target",
    ],
    "price": ["(sell|selling|sales?|unit|item|retail)?price(each)?", "lineitemprice"],
    "in_stock": ["(is)?(instock|available)", "(is)?(outofstock|stockout|oos)"],
    "closed": ["(is|store)?closed", "(is|store)?open"],
}
_OPPOSITE = {"in_stock": "outofstock|stockout|oos|soldout|unavailable|notinstock", "closed": "open"}
_SERIES_ID = "(unique|series|timeseries)?id|series"
# What may stand for a role that no header names, best first.
_NAMES = {
    "item": [
        "(lineitem|variant|seller|product|item)sku",
        "(item|product|article|lineitem)name",
        "barcode",
    ],
    "store": ["(store|shop)name"],
}
_CHOICES = 4
_KNOWN = "promo|holiday|snap|event|campaign|onoffer|onsale|advert"


@dataclass(frozen=True)
class Assignment:
    date: str
    units: str
    keys: tuple[str, ...]
    price: str | None
    known: tuple[str, ...]
    in_stock: str | None
    closed: str | None
    attributes: tuple[str, ...]
    past: tuple[str, ...] = ()

    @property
    def covariates(self) -> list[str]:
        """The numbers beside units and price."""
        return [*filter(None, (self.in_stock, self.closed)), *self.known, *self.past]

    def unused(self, table: pl.DataFrame) -> list[str]:
        used = {name for names in self._by_role().values() for name in names}
        return [name for name in headers(table) if name not in used]

    def describe(self, table: pl.DataFrame) -> str:
        parts = self._by_role() | {"not used": self.unused(table)}
        said = (f"{role}: {', '.join(names)}" for role, names in parts.items() if names)
        return f"Columns. {'; '.join(said)}"

    def _by_role(self) -> dict[str, Sequence[str]]:
        return {role: [v] if isinstance(v, str) else v or [] for role, v in vars(self).items()}


def is_inverted(role: str, header: str) -> bool:
    """Whether a flag says the opposite of its role, as `open` does of `closed`."""
    return bool(re.search(_OPPOSITE[role], plain(header)))


def role_of(header: str) -> str | None:
    patterns = [*ROLES.items(), *((role, "|".join(names)) for role, names in _NAMES.items())]
    return next((role for role, pattern in patterns if re.fullmatch(pattern, plain(header))), None)


def names_units(header: str) -> bool:
    return bool(re.fullmatch(_PLAIN["units"][0], plain(header)))


def find(table: pl.DataFrame, given: str) -> str | None:
    """The header that a setting means: exact, or but for case and spacing, or by position."""
    names = headers(table)
    alike = [name for name in names if plain(name) == plain(given)]
    if given in names or len(alike) == 1:
        return given if given in names else alike[0]
    return names[int(given) - 1] if given.isdecimal() and 0 < int(given) <= len(names) else None


def require(table: pl.DataFrame, given: str, setting: str) -> str:
    if (name := find(table, given)) is None:
        raise _ask(table, f"There is no column {given!r}", setting)
    return name


def by_header(table: pl.DataFrame, role: str, given: str | None = None) -> str | None:
    """The column for `date`, `units`, `price`, `in_stock` or `closed`, if there is one."""
    if given is not None:
        return None if given == "none" else require(table, given, role)
    for pattern in _PLAIN[role]:
        candidates = [name for name in _matching(table, pattern) if _suits(role, table[name])]
        if len(candidates) > 1:
            raise _ask(
                table, f"Any of {candidates} could be the {role} column", role, among=candidates
            )
        if candidates and role == "units" and pattern == _PLAIN[role][-1]:
            _refuse_money(table, candidates[0])
        if candidates:
            return candidates[0]
    return None


def _refuse_money(table: pl.DataFrame, name: str) -> None:
    priced = table[name].head(200).cast(pl.String).str.contains(r"\p{Sc}").any()
    if priced or _matching(table, ".*(units|quantity|qty).*"):
        raise _ask(table, f"The column {name!r} may be money rather than units", "units")


def date_column(table: pl.DataFrame, given: str | None) -> str | None:
    if name := by_header(table, "date", given):
        return name
    written = [n for n in headers(table)[:20] if names_weeks(n) or not _is_number(table[n])]
    dated = [name for name in written if _suits("date", table[name])]
    return dated[0] if len(dated) == 1 else None


def assign(table: pl.DataFrame, given: Columns) -> Assignment:
    date, units = date_column(table, given.date), by_header(table, "units", given.units)
    if date is None or units is None:
        missing = [role for role, name in (("date", date), ("units", units)) if name is None]
        raise _ask(table, f"No header makes the {' or '.join(missing)} column plain", *missing)
    single = {r: by_header(table, r, getattr(given, r)) for r in ("price", "in_stock", "closed")}
    listed = {
        role: None if names is None else tuple(require(table, name, role) for name in names)
        for role, names in [(r, getattr(given, r)) for r in LISTS]
    }
    taken = [date, units, *filter(None, single.values())]
    taken += [name for names in listed.values() for name in names or ()]
    if repeated := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"The column {repeated[0]!r} has two roles. Correct data.columns.")
    free = table.drop(taken)
    keys = _keys(free, table, date) if listed["keys"] is None else listed["keys"]
    free = free.drop(keys, strict=False)
    grouping = ("department", "category", "state")
    guessed = {
        "known": [n for n in headers(free) if re.search(_KNOWN, plain(n)) and is_flag(free[n])],
        "attributes": [name for name in headers(free) if role_of(name) in grouping],
    }
    known, attributes = (
        tuple(guessed[r]) if listed[r] is None else listed[r] or () for r in guessed
    )
    past = listed["past"] or ()
    return Assignment(date, units, keys, known=known, attributes=attributes, past=past, **single)


def _keys(free: pl.DataFrame, table: pl.DataFrame, date: str) -> tuple[str, ...]:
    keys: list[str] = []
    filled = free.drop(name for name in headers(free) if not free[name].count())
    for role, stand_ins in (("item", ["department", "category"]), ("store", ["state"])):
        candidates = next(
            filter(None, (_matching(filled, p) for p in (ROLES[role], *_NAMES[role]))), []
        )
        # An online shop leaves its location empty, but items without a name are a mistake.
        candidates = candidates or (_matching(free, ROLES[role]) if role == "item" else [])
        if len(candidates) > 1:
            raise _ask(
                table,
                f"Any of {candidates} could be the {role}",
                "keys",
                among=candidates,
                beside=_stores(filled, role) + keys,
            )
        keys += candidates or [
            name for other in stand_ins for name in _matching(free, ROLES[other])
        ]
    if not any(role_of(key) == "item" for key in keys):
        ids = _matching(free, _SERIES_ID)
        keys += [name for name in ids if _recurs(table, name, date)][:1]
    if not keys and table[date].is_duplicated().any() and headers(free):
        labels = [name for name in headers(free) if is_label(table.head(20_000), name, date)]
        problem = "Dates repeat, but no header names an item or a store"
        raise _ask(table, problem, "keys", among=labels)
    return tuple(name for name in table.columns if name in keys)


def _stores(table: pl.DataFrame, role: str) -> list[str]:
    return _matching(table, ROLES["store"])[:1] if role == "item" else []


def _recurs(table: pl.DataFrame, name: str, date: str) -> bool:
    """A series' id comes back on other dates. A receipt's does not."""
    return table.n_unique([name, date]) > table[name].n_unique()


def is_label(table: pl.DataFrame, name: str, date: str) -> bool:
    """Text or codes, each of which comes back on other dates."""
    if table[name].cast(pl.String).str.contains(r"^-?\d+[.,]\d*[1-9]|^\d\d?:\d\d|\p{Sc}|%$").any():
        return False
    least = min(2, table[date].n_unique()) * table[name].n_unique()
    return table.n_unique([name, date]) >= least and table[name].null_count() < table.height / 2


def _matching(table: pl.DataFrame, pattern: str) -> list[str]:
    return [name for name in headers(table) if re.fullmatch(pattern, plain(name))]


def _is_number(column: pl.Series) -> bool:
    return bool(column.head(50).cast(pl.String).str.contains(r"^[\d.,]{1,7}$").all())


def _suits(role: str, column: pl.Series) -> bool:
    sample = column.drop_nulls().head(50).cast(pl.String)
    if role == "date":
        values = sample.to_list()
        written = sum(look_like_dates(values)) > len(values) / 2
        return written or are_weeks(values, column.name) or plain(column.name) == "date"
    if role in ("in_stock", "closed"):
        return is_flag(column)
    return not plain(column.name).endswith("unit") or bool(sample.str.contains(r"\d").all())


def _ask(
    table: pl.DataFrame,
    problem: str,
    *roles: str,
    among: Sequence[str] | None = None,
    beside: Sequence[str] = (),
) -> Question:
    """The choices are for the first role. `beside` are keys that are already plain."""
    role, names = roles[0], headers(table)[:30]
    if among is None and role == "date":
        among = [name for name in names if _suits(role, table[name])]
    elif among is None and role == "units":
        among = [n for n in names if table[n].count() and is_numeric(table[n].head(200))]
        among.sort(key=lambda name: not re.search("unit|q(uanti)?ty|sold|count", plain(name)))
    choices = [
        Choice(f"take {name}", {f"columns.{role}": [*beside, name] if role in LISTS else name})
        for name in (among or ())[:_CHOICES]
    ]
    if role == "units":
        choices.append(Choice("count each row as one unit", {"columns.units": "none"}))
    if role == "keys" and among is not None and not beside:
        choices.append(Choice("sum all rows of a date", {"columns.keys": []}))
    settings = " ".join(f"data.columns.{r}={'[A,B]' if r in LISTS else 'NAME'}" for r in roles)
    return Question(
        f"{problem}. The columns, with their first values, are: {_sample(table, headers(table))}.\n"
        f"Set {settings}, by header or by position from 1.",
        *choices,
    )


def _sample(table: pl.DataFrame, names: Sequence[str]) -> str:
    shown = [f"{name} ({str(table[name].drop_nulls().first())[:24]})" for name in names[:20]]
    return ", ".join(shown) + (f" and {len(names) - 20:,} more" if len(names) > 20 else "")
