"""Which column is which: from the settings, or from a plain header that its values bear out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import evidence
from m5lgb.reading.roles.words import HEADERS, KNOWN, OPPOSITE, ROLES, SERIES_ID, SUPPORT
from m5lgb.reading.settings import Columns
from m5lgb.reading.sheet import headers, plain
from m5lgb.reading.values.numbers import is_blank, is_flag, is_numeric, roughly

LISTS = ("keys", "known", "past", "attributes")  # the roles that several columns may have
_CHOICES, _SHOWN = 4, 20  # columns, in a question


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
        """Return the columns of numbers beside the units and the price."""
        return [*filter(None, (self.in_stock, self.closed)), *self.known, *self.past]

    def unused(self, table: pl.DataFrame) -> list[str]:
        used = {self.date, self.units, self.price, *self.keys, *self.attributes, *self.covariates}
        return [name for name in headers(table) if name not in used]

    def describe(self, unused: dict[str, str]) -> str:
        """Return each column's role, or why it does not matter."""
        parts = {role: [v] if isinstance(v, str) else v for role, v in vars(self).items()}
        parts["not used"] = [f"{name} ({why})" for name, why in unused.items()]
        return "Columns. " + "; ".join(f"{role}: {', '.join(v)}" for role, v in parts.items() if v)


def _is_known_ahead(column: pl.Series) -> bool:
    if re.fullmatch(SUPPORT, plain(column.name)) and is_numeric(column):
        return bool(roughly(column).is_between(0, 1).all())
    return bool(re.search(KNOWN, plain(column.name))) and is_flag(column)


def is_inverted(role: str, header: str) -> bool:
    """Return whether a flag says the opposite of its role, as `open` does of `closed`."""
    return bool(re.search(OPPOSITE[role], plain(header)))


def role_of(header: str) -> str | None:
    """Return which of `ROLES` a header names, if any."""
    patterns = {role: "|".join(HEADERS.get(role, [pattern])) for role, pattern in ROLES.items()}
    return next((role for role in ROLES if re.fullmatch(patterns[role], plain(header))), None)


def names_units(header: str) -> bool:
    return bool(re.fullmatch(HEADERS["units"][0], plain(header)))


def find(table: pl.DataFrame, given: str) -> str | None:
    """Return the header that a setting means: exact, or but for case and spacing, or by place."""
    names = headers(table)
    alike = [name for name in names if plain(name) == plain(given)]
    if given in names or len(alike) == 1:
        return given if given in names else alike[0]
    return names[int(given) - 1] if given.isdecimal() and 0 < int(given) <= len(names) else None


def by_header(table: pl.DataFrame, role: str, given: str | None = None) -> str | None:
    """Return the column for `date`, `units`, `price`, `in_stock` or `closed`, if there is one."""
    if given is not None:
        return None if given == "none" else _required(table, given, role)
    names = _best_named(table, role)
    if len(names) > 1:
        raise _question(table, f"Any of {names} could be the {role} column", role, names)
    return names[0] if names else None


def date_column(table: pl.DataFrame, given: str | None) -> str | None:
    """Return the column that is named as the date, or else the only one of dates."""
    if name := by_header(table, "date", given):
        return name
    dated = evidence.likely_dates(table)
    return dated[0] if len(dated) == 1 else None


def assign(table: pl.DataFrame, given: Columns) -> Assignment:
    """Return each column's role. Whether the other columns matter is for `accounts` to show."""
    date, units = _date(table, given.date), _units(table, given.units)
    listed = {
        role: tuple(_required(table, name, role) for name in names)
        for role in LISTS
        if (names := getattr(given, role)) is not None
    }
    taken = [date, units, *(name for names in listed.values() for name in names)]
    single = {
        role: by_header(table if name else table.drop(set(taken)), role, name)
        for role in ("price", "in_stock", "closed")
        for name in [getattr(given, role)]
    }
    taken += filter(None, single.values())
    if repeated := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"The column {repeated[0]!r} has two roles. Correct data.columns.")
    free = table.drop(taken)
    keys = listed["keys"] if "keys" in listed else _keys(table, free, date, units)
    free = free.drop(keys, strict=False)
    others = [name for name in headers(free) if not re.search(KNOWN, plain(name))]
    if given.units is None and (rivals := evidence.livelier(table, units, keys, others)):
        raise _question(table, f"{units!r} never changes within a series", "units", rivals)
    flags = (name for name in headers(free) if _is_known_ahead(free[name]))
    groups = _matching(free, "|".join(ROLES[r] for r in ("department", "category", "state")))
    known, past = listed.get("known", flags), listed.get("past", ())
    attributes = listed.get("attributes", (n for n in groups if evidence.is_fixed(table, n, keys)))
    stock = single["in_stock"]
    if stock and not given.in_stock and not evidence.tells_of_stock(table, stock, keys, units):
        single["in_stock"] = None
    return Assignment(
        date, units, keys, known=tuple(known), attributes=tuple(attributes), past=past, **single
    )


def _date(table: pl.DataFrame, given: str | None) -> str:
    if (name := date_column(table, given)) is None:
        raise _question(table, "No header makes the date column plain", "date")
    if given is None and re.fullmatch(HEADERS["date"][1], plain(name)):
        best = next(iter(evidence.likely_dates(table)), name)
        if table[best].n_unique() > table[name].n_unique():
            raise _question(table, f"The column {best!r} has finer dates than {name!r}", "date")
    return name


def _units(table: pl.DataFrame, given: str | None) -> str:
    if (name := by_header(table, "units", given)) is None:
        raise _question(table, "No header makes the units column plain", "units")
    if given is not None:
        return name
    if re.fullmatch(HEADERS["units"][-1], plain(name)):
        rivals = _matching(table, ".*(units|quantity|qty).*")
        if rivals or evidence.is_money(table, name):
            raise _question(table, f"The column {name!r} may be money rather than units", "units")
    sold = [n for n in headers(table) if evidence.hints_at("sold", n) and is_numeric(table[n])]
    named = _matching(table, "|".join([*HEADERS["units"][:-1], "sales?"]))
    rivals = [] if name in sold else sold
    if rivals := rivals + [n for n in named if evidence.may_count_too(table, n, name)]:
        raise _question(table, f"Either {name!r} or {rivals[0]!r} may be the units sold", "units")
    return name


def _keys(table: pl.DataFrame, free: pl.DataFrame, date: str, units: str) -> tuple[str, ...]:
    """Return the keys that plain headers name. If more are needed, `accounts` proposes them."""
    keys: list[str] = []
    for role in ("item", "store"):
        names = _best_named(free, role)
        # A code and its name are one key. Of two that disagree, the header settles neither.
        keys += [n for n in names if all(evidence.is_fixed(table, m, [n]) for m in names)][:1]
    named = set(map(role_of, keys))
    if "item" not in named:
        ids = _matching(free, SERIES_ID)
        keys += [name for name in ids if not evidence.is_fixed(table, date, [name])][:1]
        keys += _matching(free, f"{ROLES['department']}|{ROLES['category']}")
    if "store" not in named:
        places = [name for name in _matching(free, ROLES["state"]) if _suits("store", free, name)]
        keys += places if evidence.are_own_places(table, places, keys, date, units) else []
    return tuple(name for name in table.columns if name in keys)


def _matching(table: pl.DataFrame, pattern: str) -> list[str]:
    return [name for name in headers(table) if re.fullmatch(pattern, plain(name))]


def _best_named(table: pl.DataFrame, role: str) -> list[str]:
    tiers = ([n for n in _matching(table, p) if _suits(role, table, n)] for p in HEADERS[role])
    return next(filter(None, tiers), [])


def _suits(role: str, table: pl.DataFrame, name: str) -> bool:
    """Return whether nothing in a column's values speaks against the role."""
    column = table[name]
    if role == "date":
        return plain(name) == "date" or evidence.holds_dates(column)
    if role in ("in_stock", "closed"):
        may_count = role == "in_stock" and not is_inverted(role, name)
        return is_flag(column) or (may_count and is_numeric(column.head(evidence.HEAD)))
    if role in ROLES:
        is_empty = is_blank(column.head(evidence.HEAD)).all() and is_blank(column.unique()).all()
        return not is_empty and not evidence.numbers_lines(table, name)
    return not plain(name).endswith("unit") or is_numeric(column.head(evidence.HEAD))


def _required(table: pl.DataFrame, given: str, role: str) -> str:
    if (name := find(table, given)) is None:  # a slip, which no proposal may paper over
        raise InputError(_question(table, f"There is no column {given!r}", role, []).problem)
    return name


def _question(
    table: pl.DataFrame, problem: str, role: str, among: Sequence[str] | None = None
) -> Question:
    """Return a question whose choices are the likeliest columns, by their values."""
    likely = evidence.likely_dates if role == "date" else evidence.likely_units
    if among is None or (among and role in ("date", "units")):
        among = [name for name in likely(table) if not among or name in among] or among
    choices = []
    for name in (among or [])[:_CHOICES]:
        purpose = "count each row as one unit" if name == "none" else f"take {name} for the {role}"
        settings = {f"columns.{role}": name}
        if role == "units" and (price := evidence.likely_price(table, name)):
            settings |= {} if _best_named(table, "price") else {"columns.price": price}
        choices.append(Choice(purpose, settings))
    names = headers(table)
    shown = [f"{name} ({str(table[name].drop_nulls().first())[:24]})" for name in names[:_SHOWN]]
    more = f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)
    return Question(
        f"{problem}. The columns, with their first values, are: {', '.join(shown)}{more}. Name it "
        f"as data.columns.{role}=, by its header or by its position from 1.",
        *choices,
    )
