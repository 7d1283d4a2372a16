"""Each column with no role is shown not to matter, or is asked about.

A column matters if it is one more key, marks rows that are no sales, or acts as an offer does.
"""

import re
from collections.abc import Iterator, Mapping

import polars as pl

from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.grid.series import on_some_dates
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import filters, statuses, words
from m5lgb.reading.roles.columns import Assignment, role_of
from m5lgb.reading.roles.effects import effect_questions
from m5lgb.reading.roles.evidence import FEW, HEAD, Kind, Profile, hints_at, profiles
from m5lgb.reading.roles.repeats import with_sales_marked, without_copies, without_joined
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading, plain

WRITTEN = "__written__"  # each date as it was written, which may be with a time of day
_APART = "what explains repeats"
_SAMPLE = 20_000  # rows
_GAIN = 1.1  # that a key must bring. A label that falls at random brings less than 1.
_LEANING = 1.5  # for a header that sounds like a key, or against one that sounds like none


def accounted(
    table: pl.DataFrame,
    roles: Assignment,
    settings: TableSettings,
    reading: Reading,
    is_whole: bool,
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return the rows, less copies if it `is_whole`, and why each unused column does not matter."""
    names = [name for name in roles.unused(table) if name != WRITTEN]
    rows = _sample(table, names, roles.date) if names else table.clear()
    found = profiles(rows, names, roles.keys, roles.date, roles.units)
    labels = {name: profile for name, profile in found.items() if profile.kind is Kind.LABEL}
    receipts = [name for name, p in found.items() if p.kind is Kind.RECEIPT and p.splits]
    receipts += [WRITTEN] * (table[WRITTEN][:HEAD].n_unique() > table[roles.date][:HEAD].n_unique())
    answered = {name for name in labels if filters.counted(settings, name)}
    if settings.columns.keys is None:
        unanswered = {name: label for name, label in labels.items() if name not in answered}
        require_keys(rows, roles, unanswered, bool(receipts))
    plain_ones = {name for name in labels if _is_plain(name, labels[name], settings)} - answered
    others = {name: label for name, label in labels.items() if name not in plain_ones}
    questions = list(_questions(table, roles, others, settings))
    apart = [*receipts, *(name for name in sorted(plain_ones | answered) if labels[name].splits)]
    are_lines = bool(receipts or questions) or settings.columns.units == "none"
    are_lines |= settings.format.tables == "all"
    if not is_whole:  # the excerpt comes first, and a part may add a column that only it needs
        apart = sorted({*apart, *reading.settled(_APART, lambda: (apart, are_lines))[0]})
    once = table = with_sales_marked(table, roles, apart)
    if is_whole:
        once = without_copies(Parts.of(table), roles, apart, are_lines, reading).held[0].load().rows
    if (once := without_joined(once, roles, found, reading)).height < table.height:
        return accounted(once, roles, settings, reading, is_whole)
    varied = [n for n, p in found.items() if p.kind in (Kind.OF_DATE, Kind.AMOUNT, Kind.LABEL)]
    effects = effect_questions(table, varied, roles, settings.columns)
    for question in [*questions, *reading.settled("effects", lambda: list(effects))]:
        reading.ask(question.problem, *question.choices)
    return table, {name: str(profile.kind) for name, profile in found.items()}


def without_all_copies(parts: Parts, roles: Assignment, reading: Reading) -> Parts:
    """Return a large table's rows less their copies, once each part is `accounted` for."""
    apart, are_lines = reading.settled(_APART, lambda: (list[str](), False))
    once = without_copies(parts, roles, apart, are_lines, reading)
    return once if once.height == parts.height else without_all_copies(once, roles, reading)


def _questions(
    table: pl.DataFrame, roles: Assignment, labels: Mapping[str, Profile], settings: TableSettings
) -> Iterator[Question]:
    """Yield one for each label that may be a status, or the store."""
    lacks_store = settings.columns.keys is None and "store" not in map(role_of, roles.keys)
    for name, label in labels.items():
        if label.values <= FEW or (lacks_store and label.splits and label.is_text):
            values = statuses.open_values(table, name, roles.units, settings)
            each = Choice(f"forecast each {name}", {"columns.keys": [*roles.keys, name]})
            if statuses.has_strangers(values):
                yield statuses.question(name, values, [], *[each] * label.splits)


def _sample(table: pl.DataFrame, names: list[str], date: str) -> pl.DataFrame:
    """Return the rows of some dates, among them one for each value of a column that has few."""
    if (rows := on_some_dates(table, date, _SAMPLE)).height == table.height:
        return table
    few = (table[name] for name in names if rows[name].n_unique() <= FEW)
    firsts = (table[date].gather(column.hash().arg_unique()[: 2 * FEW]) for column in few)
    return table.filter(pl.col(date).is_in(pl.concat([rows[date], *firsts]).implode()))


def _is_plain(name: str, label: Profile, settings: TableSettings) -> bool:
    """Return whether a header says that its column describes a sale, or is a key left unused."""
    if role_of(name) or hints_at("store", name):
        return settings.columns.keys is not None or not label.splits
    return bool(re.search(words.DETAIL, plain(name)))


def require_keys(
    rows: pl.DataFrame, roles: Assignment, labels: Mapping[str, Profile], has_receipts: bool
) -> None:
    """Ask if labels may be keys. A key tells more rows apart than it leaves cells empty."""
    date, keys = roles.date, list(roles.keys)
    has_item = "item" in map(role_of, keys)
    items = {name for name in labels if hints_at("item", name)}
    details = {name for name in labels if re.search(words.DETAIL, plain(name))}
    details |= {name for name in labels if has_receipts and role_of(name) == "state"}  # a buyer's
    details = details | items if has_item else {n for n in details if "descr" not in plain(n)}
    names = [name for name in labels if not (name in details and has_receipts)][: 2 * FEW]

    def count(*columns: str) -> int:
        return rows.n_unique(list(set(columns))) if columns else 1

    def gain(name: str) -> float:
        cells, more = count(date, *keys), count(date, *keys, name)
        is_likely = name in items or hints_at("store", name) or more == len(rows) > _GAIN * cells
        weight = 1 / _LEANING if name in details else _LEANING if is_likely else 1
        return weight * (more > cells) * (more / cells) ** 2 * count(*keys) / count(*keys, name)

    while names and gain(best := max(names, key=gain)) > _GAIN:
        keys.append(best)
    if not has_item and len(keys) == len(roles.keys):  # however sparse it is
        keys += sorted((name for name in set(names) - details if gain(name)), key=gain)[-1:]
    if not (added := keys[len(roles.keys) :]):
        return
    for name in [key for key in keys if role_of(key) not in ("item", "store")]:
        # A category beside its item is an attribute.
        if len(keys) > 1 and count(*set(keys) - {name}) == count(*keys):
            keys.remove(name)
    keys = [name for name in rows.columns if name in keys]
    summed = {f"counted.{plain(name)}": [filters.ANY] for name in added}
    raise Question(
        f"Several rows have the same {' and '.join([date, *roles.keys])}, and differ in "
        f"{' and '.join(added)}.",
        Choice(f"forecast each {' and '.join(keys)}", {"columns.keys": keys}),
        Choice("add them up", {"columns.keys": list(roles.keys)} | summed),
    )
