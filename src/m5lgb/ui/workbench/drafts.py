"""What a planner has typed and not yet saved, and how that merges with what is saved by now."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from pydantic import NonNegativeInt

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.planning.nodes import label
from m5lgb.planning.override_table import is_small_total
from m5lgb.planning.overrides import Override
from m5lgb.runs.plan.decisions import Decisions, SeriesKeys, series_keys
from m5lgb.settings import Settings
from m5lgb.ui import words
from m5lgb.ui.workbench.preview import Preview

# Commas only between thousands, as the page prints them: 1,2 may mean 1.2, and is refused.
_NUMBER = r"(?P<number>(\d{1,12}|[1-9]\d{0,2}(,\d{3}){1,3})(\.\d+)?)"
_AMOUNT = re.compile(rf"(?P<sign>[+-])?\s*{_NUMBER}\s*(?P<share>%)?")
_LONGEST_NOTE = 2000  # characters: about a page


class Typed(Settings):
    """An override as the two fields of the grid show it."""

    value: str = ""
    note: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, [self.value, self.note and f"({self.note})"]))


class Edit(Settings):
    """A change to one override. A field that is None was not touched, and stays as it is saved."""

    id: str = ""  # the page's name for it
    keys: dict[str, str]
    start: date | None
    end: date | None
    value: str | None = None
    note: str | None = None
    over: Typed | None = None  # the saved override that it was typed over
    confirmed: str | None = None  # a value that looks like a slip, and is meant

    @property
    def label(self) -> str:
        days = dict.fromkeys(words.day(day) for day in (self.start, self.end) if day)
        return f"{label(list(self.keys), self.keys)}, {' to '.join(days)}"

    def applied_to(self, saved: Override | None) -> Override | None:
        """Return the override that it makes of a saved one, or None if nothing is left."""
        note = (saved.note if saved else "") if self.note is None else self.note
        if self.value is None and saved:
            override = saved.replace(note=note)
        else:
            place = {"keys": self.keys, "start": self.start, "end": self.end}
            override = Override.parse(place | _amount(self.value or "") | {"note": note})
        return None if override.factor == 1 and not note else override


class Draft(Settings):
    version: str  # names the plan and the week that it was typed on
    edits: list[Edit] = []  # in the order in which their amounts were typed
    orders: dict[NonNegativeInt, str] = {}  # by the series' row. An empty one is the model's again.
    orders_over: dict[NonNegativeInt, float | None] = {}  # the typed orders that those replace


@dataclass(frozen=True)
class Problem:
    """Why one field of a draft cannot be saved."""

    id: str
    label: str
    message: str
    field: str = "value"
    # The answer to a question: what the page changes in its edit if the planner insists.
    insisting: dict[str, Any] | None = None


@dataclass(frozen=True)
class Change:
    """An override, with the saved one that it stands for, if any."""

    override: Override
    over: Typed | None


@dataclass
class Merged:
    """The saved decisions with all of a draft that has no problem."""

    saved: Decisions
    changes: list[Change] = field(default_factory=list)
    typed_orders: dict[SeriesKeys, float] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    @property
    def decisions(self) -> Decisions:
        overrides = [change.override for change in self.changes]
        return replace(self.saved, overrides=overrides, typed_orders=self.typed_orders)


def merge(draft: Draft, saved: Decisions, preview: Preview) -> Merged:
    merged = Merged(saved, typed_orders=dict(saved.typed_orders))
    _merge_edits(draft, merged, preview)
    _merge_orders(draft, merged, preview)
    return merged


def as_typed(override: Override) -> Typed:
    if override.factor is not None:
        value = "" if override.factor == 1 else f"{100 * (override.factor - 1):+.9g}%"
    else:
        value = (
            f"{override.add:+.12g}" if override.quantity is None else f"{override.quantity:.12g}"
        )
    return Typed(value=value, note=override.note)


def _merge_edits(draft: Draft, merged: Merged, preview: Preview) -> None:
    """Apply the edits. A new amount goes last, so that it holds, and a note keeps its place."""
    changes = {n: Change(one, as_typed(one)) for n, one in enumerate(merged.saved.overrides)}
    rows: dict[object, dict[int, Change]] = defaultdict(dict)
    for place, change in changes.items():
        rows[_row(change.override)][place] = change
    for last, edit in enumerate(draft.edits, len(changes)):
        row = rows[_row(edit)]
        known = next((n for n, change in row.items() if change.over == edit.over), None)
        # Failing that, it meets what another window has saved in its row.
        at = max(row, default=None) if known is None else known
        old = None if at is None else row[at]
        try:
            new = edit.applied_to(old.override if old else None)
            if new and edit.value:
                preview.require_applicable(new)
        except InputError as error:
            merged.problems.append(Problem(edit.id, edit.label, str(error)))
            continue
        if len(edit.note or "") > _LONGEST_NOTE:
            message = f"A note holds {_LONGEST_NOTE:,} characters. Shorten this one."
            merged.problems.append(Problem(edit.id, edit.label, message, "note"))
            continue
        theirs, mine = old.over if old else None, as_typed(new) if new else None
        if theirs not in (edit.over, mine):
            over = {"over": theirs.plain() if theirs else None}
            merged.problems.append(_clash(edit.id, edit.label, theirs, mine, over))
            continue
        if new and edit.value not in (None, edit.confirmed) and new.quantity:
            merged.problems += _doubts(edit, new, preview.saved_means(merged.saved), preview.panel)
        if at is not None:
            del changes[at], row[at]
        if new:
            changes[last if at is None or edit.value is not None else at] = Change(new, edit.over)
    merged.changes = [changes[place] for place in sorted(changes)]


def _doubts(edit: Edit, total: Override, means: Floats, panel: Panel) -> Iterator[Problem]:
    """Yield a question if a total is so small that a factor or an addition was likely meant."""
    if is_small_total(total, forecast := float(means[total.cells(panel)].sum())):
        message = (
            f"{total.change} would be the total, where {words.units(forecast)} are forecast. "
            "Type +40 to add units, or +20% for a share more."
        )
        yield Problem(edit.id, edit.label, message, insisting={"confirmed": edit.value})


def _merge_orders(draft: Draft, merged: Merged, preview: Preview) -> None:
    outline = preview.run.outline
    if draft.orders and not merged.saved.has_stock:
        raise InputError("This plan has no stock to order from. Run `m5lgb stock` first.")
    if any(row >= len(outline) for row in draft.orders):
        raise InputError("An order is for no series of this run. Reload the page.")
    rows = outline.series.select(outline.keys)[list(draft.orders)].iter_rows(named=True)
    taken: dict[int, tuple[SeriesKeys, tuple[str, str]]] = {}
    for (row, text), values in zip(draft.orders.items(), rows, strict=True):
        keys, name = (
            series_keys(values),
            (f"order {row}", f"Order of {label(outline.keys, values)}"),
        )
        theirs = merged.typed_orders.get(keys)
        if text.strip() and not re.fullmatch(_NUMBER, text.strip()):
            message = f"{text!r} is not understood. Type a number of units, such as 24 or 0."
            merged.problems.append(Problem(*name, message))
            continue
        mine = _number(text) if text.strip() else None
        if theirs not in (draft.orders_over.get(row), mine):
            both = ("the model's order" if n is None else f"{n:,.12g}" for n in (theirs, mine))
            merged.problems.append(_clash(*name, next(both), next(both), {"over": theirs}))
        elif mine is None:
            merged.typed_orders.pop(keys, None)
        else:
            merged.typed_orders[keys], taken[row] = mine, (keys, name)
    for row, message in preview.misfits(merged.decisions).items() if taken else ():
        if row in taken:
            keys, name = taken[row]
            merged.problems.append(Problem(*name, message))
            del merged.typed_orders[keys]
            if keys in merged.saved.typed_orders:
                merged.typed_orders[keys] = merged.saved.typed_orders[keys]


def _row(change: Edit | Override) -> object:
    return series_keys(change.keys), change.start, change.end


def _clash(id: str, name: str, theirs: object, mine: object, over: dict[str, Any]) -> Problem:
    message = (
        f"Since you typed here, {theirs or 'a removal'} was saved elsewhere. "
        f"Yours would make it {mine or 'nothing'}."
    )
    return Problem(id, name, message, insisting=over)


def _amount(text: str) -> dict[str, Any]:
    """Return the amount of an override. A note alone is kept as a factor of 1."""
    if not (plain := text.strip().replace("\u2212", "-")):
        return {"factor": 1}
    if not (typed := _AMOUNT.fullmatch(plain)) or (typed["share"] and not typed["sign"]):
        raise InputError(
            f"{text!r} is not understood. Type 120 for a new total, +40 or -40 for units, "
            "or +20% or -20%."
        )
    number = _number(typed["number"]) * (-1 if typed["sign"] == "-" else 1)
    if typed["share"]:
        return {"factor": round(max(1 + number / 100, 0), 9)}
    return {"add" if typed["sign"] else "quantity": number}


def _number(text: str) -> float:
    return float(text.replace(",", ""))
