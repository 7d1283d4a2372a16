"""All that is known of what earlier releases stored.

Stored data is upgraded in memory, one format at a time and as plain values, before any of today's
classes sees it. The files do not change. `v1`, `v2` and `v3` each turn their format into the next.
They record the past, so they import none of today's steps, and those of released formats are
final. A change to what is stored goes into the newest of them.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import polars as pl

from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.runs.formats import frozen, frozen_calendar, v1, v2, v3
from m5lgb.runs.formats.chains import KEPT_TERMS, chain_around
from m5lgb.runs.formats.retraining import with_todays_steps

__all__ = [
    "FORMAT",
    "KEPT_TERMS",
    "UNMARKED",
    "chain_around",
    "frozen",
    "frozen_calendar",
    "overrides_in",
    "require_known",
    "require_todays",
    "upgrade_data_settings",
    "upgrade_document",
    "upgrade_form",
    "upgrade_mapping",
    "upgrade_model",
    "upgrade_recipe",
    "upgrade_table",
    "with_todays_steps",
]
FORMAT = 4
# A study's best.yaml did not name its format before the fourth. Each upgrade of a recipe leaves a
# later one as it is, so such a file goes through them all.
UNMARKED = 1
_UPGRADES = {1: v1, 2: v2, 3: v3}


def require_known(stored: Mapping[str, Any], place: Path) -> int:
    """Return the format of something stored, or refuse one that a later release wrote."""
    if stored.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{place} has format {stored.get('format')}, and this m5lgb reads up to format "
            f"{FORMAT}. Upgrade m5lgb to open it."
        )
    return int(stored["format"])


def require_todays(format: int, place: object, otherwise: str) -> None:
    """Refuse to add to another release's work, since the two would not compute alike."""
    if format != FORMAT:
        raise InputError(
            f"{place} was begun by an earlier version of m5lgb. Go on with that version, "
            f"or {otherwise}."
        )


def upgrade_model(model: Tree, format: int) -> Tree:
    """Return a stored model's settings, expectation and states, so that it forecasts as it did."""
    for version in _since(format):
        model = version.upgrade_model(model)
    return model


def upgrade_recipe(recipe: Tree, format: int) -> Tree:
    """Return a stored recipe as one that can be trained today."""
    for version in _since(format):
        recipe = version.upgrade_recipe(recipe)
    # Only then is it parsed, since a recipe that someone has edited may hold interpolations.
    is_frozen = '"kind": "frozen_' in json.dumps(recipe)
    return with_todays_steps(recipe_from(recipe)).plain() if is_frozen else recipe


# A later release may have rewritten some files of a run, so the following only fill in what is
# missing, and change nothing that is there.


def upgrade_data_settings(settings: Tree) -> Tree:
    """Return a run's settings under `data.` as today's reader takes them."""
    return v3.upgrade_data_settings(settings)


def upgrade_document(name: str, document: Tree, format: int) -> Tree:
    """Return one of a run's JSON files, with null for each figure that it lacks."""
    for version in _since(format):
        document = version.DOCUMENTS.get(name, dict)(document)
    return document


def overrides_in(manifest: Tree) -> list[Tree]:
    """Return the overrides of a run that has no file of them: its manifest held any."""
    return list(manifest.get("overrides", []))


def upgrade_table(name: str, table: pl.DataFrame, format: int) -> pl.DataFrame:
    """Return one of a run's tables, with nulls in each column that it lacks."""
    for version in _since(format):
        added = version.ADDED_COLUMNS.get(name, {})
        lacking = (column for column in added if column not in table.columns)
        table = table.with_columns(pl.lit(None, added[column]).alias(column) for column in lacking)
    return table


def upgrade_form(form: Tree, format: int) -> Tree:
    """Return how a logged model reads its requests."""
    for version in _since(format):
        form = version.ADDED_TO_FORM | form
    return form | {"settings": upgrade_mapping(form["settings"], format)}


def upgrade_mapping(mapping: Tree, format: int) -> Tree:
    """Return the settings by which a run or a model reads new sales."""
    return v3.upgrade_mapping(mapping) if format < FORMAT else mapping


def _since(format: int) -> Iterator[ModuleType]:
    return (_UPGRADES[number] for number in range(format, FORMAT))
