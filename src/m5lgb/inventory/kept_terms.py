"""The terms of a series that this week's positions do not give."""

from collections import defaultdict

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Ints
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.succession import item_key, links_of
from m5lgb.inventory.position_columns import SUPPLIER_MINIMUMS, TERMS
from m5lgb.inventory.positions import with_suppliers
from m5lgb.reading.grid.series import labels
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.scope import ROW

UNSETTLED = "unsettled_terms"  # a column with the names of those that a new series still lacks
_STATED, _KEPT, _BORROWED = range(3)  # where a term comes from, the most trusted first


def with_kept_terms(
    given: pl.DataFrame, rows: pl.DataFrame, kept: pl.DataFrame, panel: Panel, reading: Reading
) -> pl.DataFrame:
    """Return the terms, filled in where the positions' `rows` lack the column or the series.

    A series keeps its own. A new one takes its predecessors' or else its item's, where they agree.
    """
    places = pl.Series(rows_among(panel.series, kept, panel.keys)).replace(-1, None)
    lacked = pl.DataFrame(schema=given.select(TERMS).schema | {UNSETTLED: pl.String()})
    own = pl.concat([lacked, kept.drop(panel.keys)], how="diagonal").select(pl.all().gather(places))
    is_named, lacking = np.isin(np.arange(len(panel)), rows[ROW].to_numpy()), {}
    has_none = own.select(pl.all_horizontal(pl.col(TERMS).is_null())).to_series().to_numpy()
    predecessors, has_borrowed = _predecessors(panel), np.zeros(len(panel), bool)
    # A supplier's minimum goes with the supplier, which is therefore settled first.
    for name in sorted(TERMS, key=lambda name: name != "supplier"):
        if not (name in kept.columns or given[name].count()):
            continue
        is_open = places.is_null() | own[UNSETTLED].str.contains(name).fill_null(False)
        is_new = is_open.to_numpy() & (name in kept.columns)
        is_stated = is_named & (name in rows.columns) & (is_new | bool(given[name].count()))
        values = given[name].zip_with(pl.Series(is_stated), own[name])
        if name == "supplier":
            values = with_suppliers(values.to_frame(), panel)[name]
            is_stated |= is_new & values.is_not_null().to_numpy()
        wants = (is_new | has_none) & ~is_stated & values.is_null().to_numpy()
        heirs = {new: olds for new, olds in predecessors.items() if wants[new]}
        found, lacking[name] = _borrowed(values, is_new & ~is_stated, heirs, panel)
        has_borrowed |= found.ne_missing(values).to_numpy()
        if name in SUPPLIER_MINIMUMS:
            has_moved = given["supplier"].ne_missing(own["supplier"]).to_numpy() & ~wants
            source = np.select([is_stated, ~(wants | has_moved)], [_STATED, _KEPT], _BORROWED)
            counts = _is_most_trusted(source, given, panel)
            is_bound = is_stated | (~has_moved & given["supplier"].is_not_null().to_numpy())
            found, lacking[name] = (
                found.set(pl.Series(~(counts & is_bound)), None),
                lacking[name] & counts,
            )
        given = given.with_columns(found)
    if names := [name for name in TERMS if name in kept.columns and name not in rows.columns]:
        reading.note(f"Terms kept from before: {', '.join(names)} (keep_terms=false drops them).")
    borrowers = labels(panel.series.filter(has_borrowed), panel.keys)
    reading.name("New series that take the terms of their predecessor or item", borrowers)
    flagged = (pl.when(pl.Series(lacks)).then(pl.lit(name)) for name, lacks in lacking.items())
    text = pl.concat_str(pl.lit(None, pl.String), *flagged, separator=", ", ignore_nulls=True)
    return given.with_columns(text.replace("", None).alias(UNSETTLED))


def _predecessors(panel: Panel) -> dict[int, list[int]]:
    """Return them by row, in chain order. Terms do not carry over to units of another size."""
    olds = defaultdict(list)
    for link in links_of(panel):
        if link.factor == 1:
            olds[link.new].append(link.old)
    return olds


def _borrowed(
    values: pl.Series, lacking: Bools, predecessors: dict[int, list[int]], panel: Panel
) -> tuple[pl.Series, Bools]:
    """Return one term with what new series can borrow, and which of them still lack it."""
    values, lacking = values.clone(), lacking.copy()
    for new, olds in predecessors.items():
        if values[olds].n_unique() == 1 and not lacking[olds].any():
            values[new], lacking[new] = values[olds[0]], False
    if not lacking.any() or (item := item_key(panel)) is None:
        return values, lacking
    table = pl.DataFrame({"item": panel.series[item], "term": values, "lacking": lacking})
    lent = pl.col("term").filter(~pl.col("lacking"))
    shared, agree = table.select(
        lent.first().over("item"), agree=(lent.n_unique() == 1).over("item")
    )
    return values.zip_with(~(agree & table["lacking"]), shared), lacking & ~agree.to_numpy()


def _is_most_trusted(source: Ints, given: pl.DataFrame, panel: Panel) -> Bools:
    """Return whether no series of the same account has its term from a better source."""
    accounts = with_suppliers(given, panel).select("account", source=source)
    return (
        accounts.select(pl.col("source") == pl.min("source").over("account")).to_series().to_numpy()
    )
