"""The user's table of successors."""

from collections.abc import Collection, Sequence
from graphlib import CycleError

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.succession import Succession, in_chain_order
from m5lgb.errors import InputError, NoRowsError, unknown
from m5lgb.reading.grid.series import as_text
from m5lgb.reading.roles.cleaning import with_dates
from m5lgb.reading.sheet import FILE, ORIGIN, Reading, headers, where
from m5lgb.reading.side import cells, keys, scope, unused
from m5lgb.reading.side.spelling import as_known
from m5lgb.reading.side.table import SideTable, by_meaning, located_table
from m5lgb.reading.values.numbers import is_flag, parse_numbers, says_yes

_IDS = ("item", "sku", "id", "code", "product", "article", "item_id")
_SPELLINGS = {
    "old": ["predecessor", *(f"old_{word}" for word in _IDS)],
    "new": ["successor", *(f"new_{word}" for word in _IDS)],
    "date": ["start", "start_date", "effective_date", "valid_from"],
    "factor": ["ratio"],
    "keep_old": [],
}


def read_successions(
    source: SideTable, panel: Panel, item: str, reading: Reading, gone: Collection[str] = ()
) -> list[Succession]:
    """Return them in chain order. `item` is the key whose values the table names.

    The sales may lack the old items that are known to be `gone`.
    """
    try:
        table = located_table(source, "successors", reading)
    except NoRowsError as error:
        raise InputError(f"{error} To have no successors, add data.successors=none.") from None
    names = by_meaning(table, _SPELLINGS)
    if not {"old", "new", "date"} <= set(names.values()):
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. As data.successors it needs "
            "`old`, `new` and `date`, and may have `factor`, `keep_old` and the store."
        )
    if table.is_empty():
        return []
    omitted = (pl.lit(None, pl.String).alias(n) for n in _SPELLINGS if n not in names.values())
    table = _with_store(table.rename(names).with_columns(omitted), panel, reading)
    table = with_dates(_with_ids(table, panel.series[item]), "date", reading)
    table = _with_keep_old(_with_factors(table, reading))
    table = table.unique(list(Succession.model_fields), keep="first", maintain_order=True)
    successions = _ordered(table)
    _require_one_fate(table)
    _require_sales(table, successions, {*panel.series[item].unique(), *gone})
    return successions


def _with_store(table: pl.DataFrame, panel: Panel, reading: Reading) -> pl.DataFrame:
    """Return only the columns that are used, with a `store` that is null for every store."""
    store, used = panel.roles.get("store", ""), list(_SPELLINGS)
    if store in panel.series.columns:
        table = table.select(used).hstack(
            keys.named(table.drop(used), [store], panel.series.select(store))
        )
    advice = f"If one says which {store or 'store'}, give it that name. Others cannot be chosen."
    unused.ask_about(table, [*used, "item", *{store} & {*table.columns}], "date", advice, reading)
    if store not in table.columns:
        return table.select(*ORIGIN, *used, store=pl.lit(None, pl.String))
    table = scope.with_nulls_for_all(table, panel.series, [store], [store])
    if (bad := table.filter(~table[store].is_in(panel.series[store].implode()))).height:
        raise InputError(f"{where(bad)}: {unknown(store, bad[store][0], set(panel.series[store]))}")
    return table.select(*ORIGIN, *used, store=store)


def _with_ids(table: pl.DataFrame, items: pl.Series) -> pl.DataFrame:
    """Spelt together, since a chain's middle item may be in both columns and not in the sales."""
    ends = ["old", "new"]
    table = cells.emptied(table.with_columns(as_text(table[end]) for end in ends), ends)
    cells.refuse_errors(table, ends)
    problem = "it needs both an old and a new item. One that just ends is `closed` in a plan."
    cells.refuse(table, pl.any_horizontal(pl.col(ends).is_null()), problem)
    ids = as_known(pl.concat([table[end].alias(items.name) for end in ends]), items)
    return table.with_columns(old=ids.head(table.height), new=ids.tail(table.height))


def _with_factors(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    fix = "Write the new item's units for one of the old, such as 0.8."
    cells.refuse_percentages(table, ["factor"], fix)
    cells.refuse_changes(table, ["factor"], fix)
    factor = pl.col("factor")
    table = parse_numbers(table, ["factor"], reading).with_columns(factor.fill_null(1))
    cells.refuse(table, (factor <= 0) | ~factor.is_finite(), f"it needs a factor above zero. {fix}")
    return table


def _with_keep_old(table: pl.DataFrame) -> pl.DataFrame:
    answers = table["keep_old"].cast(pl.String).str.strip_chars()
    odd = [text for text in answers.drop_nulls().unique() if not is_flag(pl.Series([text]))]
    cells.refuse(table, answers.is_in(odd), "its keep_old is unclear. Write yes or no.")
    return table.with_columns(says_yes(answers).fill_null(False))


def _require_one_fate(table: pl.DataFrame) -> None:
    ending = table.filter(~pl.col("keep_old"))
    for rows, same in ((table, ["old", "new", "store"]), (ending, ["old", "store"])):
        if (bad := rows.filter(~pl.struct(same).is_first_distinct())).height:
            raise InputError(
                f"{where(bad)}: an earlier row already says what follows {bad['old'][0]!r}. Keep "
                "one. To split an item, give each new one a factor, and all but one keep_old."
            )
    arrivals = ending.select("store", old="new", arrival="date")
    is_same_store = (pl.col("store") == pl.col("store_right")).fill_null(True)
    early = ending.join(arrivals, "old").filter(is_same_store, pl.col("date") < pl.col("arrival"))
    if early.height:
        raise InputError(
            f"{where(early)}: {early['old'][0]!r} ends on {early['date'][0]}, before it replaces "
            f"another item on {early['arrival'][0]}. Correct one of the dates."
        )


def _ordered(table: pl.DataFrame) -> list[Succession]:
    try:
        return in_chain_order([*map(Succession.parse, table.drop(ORIGIN).iter_rows(named=True))])
    except CycleError as error:
        raise InputError(
            f"In {table[FILE][0]}, the successors go in a circle: {' to '.join(error.args[1])}. "
            "Remove one of those rows."
        ) from None


def _require_sales(table: pl.DataFrame, chain: Sequence[Succession], known: set[str]) -> None:
    for succession in chain:
        if succession.old not in known:
            place = where(table.filter(old=succession.old))
            raise InputError(
                f"{place}: {unknown('old item', succession.old, known)} It must be in the sales, "
                "or be another row's new item."
            )
        known.add(succession.new)
