"""A table gives the same panel, ledger and questions whole, in parts and as shards."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.data import limits
from m5lgb.data.shards import ShardedPanel
from m5lgb.reading import sharded_source
from m5lgb.reading.cells import dealing, piles
from m5lgb.reading.cells.coded import Coded
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.grid import excerpt, reader
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.source import DataSettings, read_any
from support import MONDAY, sales_table

DAYS, ITEMS = 42, [f"i{n}" for n in range(8)]
TABLE = sales_table(days=DAYS, items=ITEMS)
DAY, ITEM, STORE, UNITS = (pl.col(name) for name in ("date", "item", "store", "units"))


def scale_down(patch, shards=False):
    patch.setattr(dealing, "_WHOLE_CELLS", 100)
    patch.setattr(piles, "_PART_CELLS", 2500)
    patch.setattr(sharded_source, "_WHOLE_CELLS", 10 if shards else 10**9)
    patch.setattr(sharded_source, "_SHARD_CELLS", 200)


def outcome(settings):
    """Return the sales, and the answers that were proposed on the way to them."""

    def read(given):
        data = DataSettings.parse({"path": "s.csv"} | given, "data")
        return read_any(data, 7, lambda: Workers(Path.cwd()))

    try:
        return read(settings), None
    except OpenQuestions as questions:
        return read(settings | questions.proposal), questions.proposal


def values_of(sales):
    panel = sales.joined() if isinstance(sales, ShardedPanel) else sales
    panel = panel.take(panel.series.select(pl.arg_sort_by(panel.keys)).to_numpy()[:, 0])
    grids = panel.known | panel.past | {"prices": panel.prices, "closed": panel.closed}
    return {name: grid and grid.dense() for name, grid in grids.items()} | {
        "series": panel.series.rows(),
        "sales": panel.sales,
        "listed": panel.listed,
        "planned": panel.planned,
        "ledger": {n["reason"]: (n["rows"], n["units"]) for n in panel.source.reading["ledger"]},
    }


def assert_read_alike(table, settings, monkeypatch):
    table.write_csv("s.csv")
    whole, proposal = outcome(settings)
    for shards in (False, True):
        with monkeypatch.context() as patch:
            scale_down(patch, shards)
            sales, own_proposal = outcome(settings)
        assert isinstance(sales, ShardedPanel) == shards
        assert own_proposal == proposal
        np.testing.assert_equal(values_of(sales), values_of(whole))
    return whole


def quirks(item):
    """Return changes to a table, most of which show on one item's rows only."""
    own, day = item == ITEM, DAY.dt.day()
    plan = pl.DataFrame({"date": MONDAY + timedelta(DAYS + 2), "store": "north", "item": item})

    def only(name, value, usual=None):
        usual = pl.col(name) if usual is None else usual
        return lambda t: t.with_columns(pl.when(own).then(value).otherwise(usual).alias(name))

    def more(rows):
        return lambda t: pl.concat([t, rows(t)], how="diagonal_relaxed")

    return {
        "rare sales": lambda t: t.filter(~own | (day % 5 == 0)),
        "one has every day": lambda t: t.filter(own | (day % 3 > 0)),
        "returns": only("units", -UNITS),
        "units of one": only("units", UNITS, pl.lit(None)),
        "price of one": only("price", pl.col("price"), pl.lit(None)),
        "status": only("status", pl.lit("cancelled"), pl.lit("paid")),
        "holiday": lambda t: t.with_columns(holiday=(day == 9).cast(int)).filter(own | (day != 9)),
        "count on offer": only("promo", day, pl.lit(7)),
        "stock": only("in_stock", (day != 4).cast(int), pl.lit(1)),
        "closure": more(lambda _: plan.with_columns(closed=1)),
        "repeat": more(lambda t: t.filter(own, day == 6).with_columns(UNITS + 1)),
        "total": more(
            lambda t: t.group_by(DAY, STORE, maintain_order=True).agg(
                UNITS.sum(), item=pl.lit("Total")
            )
        ),
        "respelt": lambda t: t.with_columns(
            item=pl.when(own & (DAY.dt.month() > 1)).then(ITEM.str.to_uppercase()).otherwise(ITEM)
        ),
        "by date": lambda t: t.sort(DAY, maintain_order=True),
        "day first": lambda t: t.filter(own | (day < 13)).with_columns(DAY.dt.strftime("%d/%m/%Y")),
    }


@pytest.mark.parametrize("seed", range(15))
def test_varied_tables_read_alike_whole_in_parts_and_as_shards(seed, monkeypatch):
    rng, table = np.random.default_rng(seed), TABLE
    changes = list(quirks(str(rng.choice(ITEMS))).values())
    for number in sorted({seed % len(changes), rng.integers(len(changes))}):
        table = changes[number](table)
    settings = {"columns": {"known": ["promo", *{"holiday"} & set(table.columns)]}}
    assert_read_alike(
        table, settings | {"frequency": "weekly" if seed % 4 == 3 else None}, monkeypatch
    )


def test_closure_on_one_items_rows_closes_its_store_in_every_shard(monkeypatch):
    table = quirks("i0")["closure"](TABLE.with_columns(closed=0))
    panel = assert_read_alike(table, {}, monkeypatch)
    assert panel.closed.dense()[:, DAYS + 2].any()
    assert panel.closed.dense()[panel.series["store"] == "north", DAYS + 2].all()


def test_offer_in_prices_said_to_be_planned_ends_in_every_shard(monkeypatch):
    is_offer = DAY.dt.day().is_in([10, 11])  # as on the last two days
    table = TABLE.with_columns(UNITS + 1, price=pl.when(is_offer).then(1.0).otherwise(2.0))
    settings = {"format": {"planned_prices": True}}
    panel = assert_read_alike(table.filter(DAY.dt.day() % 4 > 0), settings, monkeypatch)
    assert (panel.prices.dense()[:, -1] == 2).all()


@pytest.mark.parametrize("item", ITEMS[:3])
def test_units_in_any_one_part_are_enough(item, monkeypatch):
    quirks(item)["units of one"](TABLE).write_csv("s.csv")
    scale_down(monkeypatch)
    assert np.nansum(m5lgb.read("s.csv").sales) == TABLE.filter(item=item)["units"].sum()


def test_of_a_plain_large_table_only_an_excerpt_is_cleaned(monkeypatch):
    heights, cleaned = [], excerpt.cleaned
    expected = m5lgb.read(TABLE).fingerprint
    scale_down(monkeypatch)
    monkeypatch.setattr(excerpt, "_SAMPLE", 100)
    monkeypatch.setattr(
        excerpt, "cleaned", lambda t, *a, **k: heights.append(len(t)) or cleaned(t, *a, **k)
    )
    assert m5lgb.read(TABLE).fingerprint == expected
    assert len(heights) == 1
    assert heights[0] < TABLE.height


def test_hands_that_are_dealt_again_hold_whole_items_in_the_files_order(tmp_path, monkeypatch):
    for name, value in [("_PART_CELLS", 1000), ("_PILE_CELLS", 2000), ("_HANDS", 3)]:
        monkeypatch.setattr(piles, name, value)
    items = np.random.default_rng(0).integers(200, size=3000).astype(str)
    table = pl.DataFrame({"item": items}).with_row_index("line")
    blocks = (Coded.of(rows, ["item"]) for rows in table.iter_slices(500))
    parts = piles.parts_of(blocks, lambda labels: labels["item"], Workers(tmp_path))
    tables = [part.load().decoded().collect() for part in parts]
    assert max(map(len, tables)) <= 500
    assert sum(rows["item"].n_unique() for rows in tables) == 200
    assert all(rows["line"].is_sorted() for rows in tables)
    assert pl.concat(tables).sort("line").equals(table)
    assert len(list(tmp_path.glob("*.arrow"))) == len(parts)


def test_list_of_too_many_items_is_refused_before_its_ids_are_matched(monkeypatch):
    for module in (limits, reader):
        monkeypatch.setattr(module, "MOST_SERIES", 100)
    monkeypatch.delattr(reader, "with_attributes")
    items = pl.DataFrame({"item": [f"i{n}" for n in range(60)], "category": "food"})
    with pytest.raises(m5lgb.InputError, match="120 series pass the limit"):
        m5lgb.read(TABLE, attributes=[items])
