"""Overrides as a table: reading and checking it, adding it to those of a plan, and writing it."""

import logging
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError, unknown
from m5lgb.planning.overrides import AMOUNTS, Override
from m5lgb.reading.roles import columns
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import FILE, Reading, headers, where
from m5lgb.reading.side import scope, spans
from m5lgb.reading.side.cells import refuse, refuse_changes, refuse_percentages
from m5lgb.reading.side.table import SideTable, by_meaning, format_of_run, read_side
from m5lgb.reading.values.numbers import parse_numbers, says_yes

log = logging.getLogger(__name__)

_CONFIRMED, _UNDATED_IN = "confirmed", "\0undated in"
_SPELLINGS = {
    "factor": ["multiplier"],
    "quantity": ["qty"],
    "add": ["added", "extra"],
    "note": ["notes", "comment", "comments", "reason", "remark", "remarks"],
    _CONFIRMED: ["confirm"],
}
_AS_AMOUNT = {
    "factor": "Write 1.2 for 20% more.",
    "quantity": "Write the new total, or put units to add under `add`.",
    "add": "Write the number of units.",
}
_GUARDED = r"^'('*[=+\-@\t\r])"  # as a run's CSV files write text that would run as a formula
_ODD_FACTOR = 5  # from here on, per cent were more likely meant
_ODD_SHARE = 0.25  # of the usual sales, under which a quantity was more likely meant to be added
_AMPLE_UNITS = 30  # usual sales, under which any small quantity is plausible
_USUAL_DAYS = 28  # the latest, which give the usual sales


@format_of_run()
def read_overrides(
    source: SideTable, sales: Panel | ShardedPanel, form: Format, accepted: Iterable[Override] = ()
) -> list[Override]:
    """Return the table's overrides that lie ahead, each once.

    A row that looks like a slip is refused, unless it is confirmed or is among the `accepted`.
    """
    history = sales.outline
    table, keys = _typed(source, history, Reading(form).for_side_tables())
    overrides = [_override(row, keys) for row in table.iter_rows(named=True)]
    suspects: dict[Hashable, tuple[int, str]] = {}
    for line, doubt in _doubts(overrides, table[_CONFIRMED].to_list(), sales):
        suspects.setdefault(_as_typed(overrides[line]), (line, doubt))
    for earlier in accepted if suspects else ():
        if suspects.pop(_as_typed(earlier), None) and not suspects:
            break
    for line, doubt in suspects.values():
        raise InputError(f"{where(table[line])}: {doubt}")
    ahead = [one for one in overrides if one.steps(history).stop > 0]
    if len(ahead) < len(overrides):
        log.info("Overrides whose dates have passed, left out: %d", len(overrides) - len(ahead))
    return merged([], ahead, history)


def _typed(source: SideTable, history: Panel, reading: Reading) -> tuple[pl.DataFrame, list[str]]:
    """Return the table with every column of an override, and its keys.

    A column that is not understood is refused: without it, a row would cover far more.
    """
    table = read_side(source, "overrides", history, reading)
    table = table.rename(names := by_meaning(table, _SPELLINGS))
    start = spans.start_column(table) or columns.find(table, history.source.date_column)
    start = start or columns.find(table, "date")
    end = spans.end_column(table, start)
    keys = [name for name in history.series.columns if name in table.columns]
    numbers = [name for name in AMOUNTS if name in names.values()]
    if (odd := set(headers(table)) - {*keys, *names.values(), start, end}) or not numbers:
        raise InputError(
            f"{table[FILE][0]} has the columns {sorted(odd) or headers(table)}. Overrides take any "
            f"of {history.series.columns}, then start, end, factor, quantity or add, and note."
        )
    table = scope.with_nulls_for_all(table, history.series, history.keys, keys)
    _refuse_changes(table, {header: name for header, name in names.items() if name in numbers})
    table = parse_numbers(table, numbers, reading)
    texts = {"start": start, "end": end} | {n: n for n in ("note", _CONFIRMED) if n in table}
    table = table.with_columns(
        *(pl.lit(None, pl.Float64).alias(name) for name in AMOUNTS if name not in numbers),
        **{
            role: (pl.col(name) if (name := texts.get(role)) else pl.lit(None)).cast(pl.String)
            for role in ("start", "end", "note", _CONFIRMED)
        },
    )
    is_unclear = pl.sum_horizontal(pl.col(AMOUNTS).is_not_null()) != 1
    is_negative = pl.any_horizontal(pl.col("factor", "quantity") < 0)
    problem = "give either a factor or a quantity, of 0 or more, or units to add."
    refuse(table, is_unclear | is_negative, problem)
    answers = table[_CONFIRMED].str.strip_chars()
    repeats_amount = answers.str.replace(_GUARDED, "$1").cast(pl.Float64, strict=False)
    # Dates are fixed now, so that next week's horizon does not stretch the change.
    table = spans.with_spans(table, "start", "end", reading).with_columns(
        pl.col("start").fill_null(history.dates[history.periods].item()),
        pl.col("end").fill_null(history.dates[-1].item()),
        pl.col("note").str.replace(_GUARDED, "$1").fill_null(""),
        (pl.lit(repeats_amount) == pl.coalesce(AMOUNTS))
        .fill_null(says_yes(answers))
        .alias(_CONFIRMED),
        pl.when(pl.col("start").is_null())
        .then(FILE)
        .otherwise(pl.lit(""))
        .cast(pl.String)
        .alias(_UNDATED_IN),
    )
    return table, keys


def _refuse_changes(table: pl.DataFrame, names: dict[str, str]) -> None:
    """Refuse 20% and +40, which could be the new amount or what is to be added."""
    for header, name in names.items():
        if "%" in header:
            raise InputError(f"{table[FILE][0]} has a {name} in per cent. {_AS_AMOUNT[name]}")
        refuse_percentages(table, [name], _AS_AMOUNT[name])
        if name != "add":
            refuse_changes(table, [name], _AS_AMOUNT[name])


def _override(row: dict[str, Any], keys: Sequence[str]) -> Override:
    values = {name: row[name] for name in ("start", "end", *AMOUNTS, "note")}
    chosen = {key: row[key] for key in keys if row[key]}
    return Override(keys=chosen, undated_in=row[_UNDATED_IN], **values)


def _doubts(
    overrides: Sequence[Override], confirmed: Sequence[bool], sales: Panel | ShardedPanel
) -> Iterator[tuple[int, str]]:
    """Yield the place of each row that looks like a slip, and why, with the remedy."""
    history = sales.outline
    usual = _usual_sales(sales) if any(one.quantity for one in overrides) else np.zeros(0)
    confirm = f"If it is meant, write yes in a column `{_CONFIRMED}`."
    passed = f"Its dates have passed: the sales reach {history.last_date}. Correct them."
    for line, (one, is_confirmed) in enumerate(zip(overrides, confirmed, strict=True)):
        rows, steps = one.rows(history), one.steps(history)
        if steps.stop <= 0:
            if not is_confirmed:
                yield line, f"it ends on {one.end}. {passed} {confirm}"
        elif not len(rows):
            yield line, _why_no_series(one, history)
        elif is_confirmed:
            continue
        elif (factor := one.factor or 0) >= _ODD_FACTOR:
            times = f"a factor of {factor:g} forecasts {factor:g} times as much."
            yield line, f"{times} For {factor:g}% more, write {1 + factor / 100:g}. {confirm}"
        elif one.quantity and is_small_total(one, units := usual[rows].sum() * len(steps)):
            total = f"{one.change} would be the total, where about {units:,.0f} usually sell."
            yield line, f"{total} To add them, use the column `add`. {confirm}"


def is_small_total(override: Override, usual: float) -> bool:
    """Return whether a total is so far below the usual units that it looks like a slip."""
    return usual >= _AMPLE_UNITS and 0 < (override.quantity or 0) < _ODD_SHARE * usual


def _usual_sales(sales: Panel | ShardedPanel) -> Floats:
    """Return what each series has lately sold in a period."""
    periods = sales.outline.frequency.periods(_USUAL_DAYS)
    latest = sales if isinstance(sales, Panel) else sales.joined(periods)
    return known_mean(latest.sales[:, -periods:], 1, 0)


def _why_no_series(override: Override, history: Panel) -> str:
    for key, value in override.keys.items():
        if value not in history.series[key]:
            return str(unknown(key, value, history.series[key].unique()))
    return f"no series is {override.label}. Correct it."


def _as_typed(one: Override) -> Hashable:
    """Return what stays the same in a row that is given week after week."""
    end = None if one.undated_in else one.end
    return frozenset(one.keys.items()), end, one.factor, one.quantity, one.add


def identity(one: Override) -> Hashable:
    """Return all that an override does. Its note is no part of that."""
    return frozenset(one.keys.items()), one.start, one.end, one.factor, one.quantity, one.add


def merged(before: Sequence[Override], more: Sequence[Override], history: Panel) -> list[Override]:
    """Return both lists as one, in which a row that is given again replaces its earlier self."""
    if not more:
        return list(before)
    chosen, places = dict(enumerate(before)), dict[Hashable, list[int]]()
    for place, one in chosen.items():
        for subject in _subjects(one, _may_be_undated(one, history)):
            places.setdefault(subject, []).append(place)
    given = set[int]()
    for place, one in enumerate(more, len(before)):
        subjects = _subjects(one, bool(one.undated_in))
        rivals = [at for subject in subjects for at in places.get(subject, ()) if at in chosen]
        same = [at for at in rivals if _is_same_row(chosen[at], one)]
        same = same or [at for at in rivals if at not in given and _is_edit(chosen[at], one)][:1]
        if same:
            place, old = same[0], chosen[same[0]]
            one = one if one.note or not old.note else one.replace(note=old.note)
            one = old if (identity(old), old.note) == (identity(one), one.note) else one
        elif one.quantity is not None:  # the last total that was typed for something is the total
            same = [at for at in places.get(subjects[0], ()) if at in chosen]
        for at in set(same) - {place}:
            del chosen[at]
        chosen[place] = one
        given.add(place)
        for subject in subjects:
            places.setdefault(subject, []).append(place)
    return list(chosen.values())


def _subjects(one: Override, is_undated: bool) -> list[Hashable]:
    """Return what it is about: its series and kind of amount, with its dates, and perhaps none."""
    about = frozenset(one.keys.items()), one.factor is None, one.quantity is None
    return [(about, one.start, one.end), *[about] * is_undated]


def _may_be_undated(one: Override, history: Panel) -> bool:
    """Return whether a row may have had no dates, which a run's overrides.csv fills in."""
    steps = one.steps(history)
    return bool(one.undated_in) or (steps.start <= 0 and len(steps) == history.horizon)


def _is_same_row(old: Override, new: Override) -> bool:
    """Return whether a row repeats another. Two orders of 40 with different notes are two."""
    is_alike = (old.factor, old.quantity, old.add) == (new.factor, new.quantity, new.add)
    return is_alike and (_notes_agree(old, new) or new.quantity is not None)


def _notes_agree(old: Override, new: Override) -> bool:
    return len({old.note.strip(), new.note.strip()} - {""}) < 2


def _is_edit(old: Override, new: Override) -> bool:
    """Return whether a row is an earlier one with a new amount or, if undated, a new note."""
    if not (old.undated_in or new.undated_in):
        return _notes_agree(old, new)
    is_alike = (old.factor, old.quantity, old.add) == (new.factor, new.quantity, new.add)
    return old.undated_in == new.undated_in and (is_alike or old.note == new.note)


def override_table(overrides: Sequence[Override], history: Panel) -> pl.DataFrame:
    """Return them as `read_overrides` takes them. Each is confirmed until its amount is changed."""
    keys = [name for name in history.series.columns if any(name in one.keys for one in overrides)]
    every = {
        k: "*" if (history.series[k].str.to_lowercase() == "all").any() else "All" for k in keys
    }
    rows = [every | vars(one) | one.keys for one in overrides]
    types: dict[str, Any] = dict.fromkeys(keys, pl.String) | {"start": pl.Date, "end": pl.Date}
    types |= dict.fromkeys(AMOUNTS, pl.Float64) | {"note": pl.String}
    table = pl.DataFrame({name: [row[name] for row in rows] for name in types}, types)
    return table.with_columns(pl.coalesce(AMOUNTS).alias(_CONFIRMED))
