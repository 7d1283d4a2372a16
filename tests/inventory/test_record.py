"""What a plan keeps of stock, terms and deliveries from one day to the next."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

import m5lgb
from m5lgb import InputError
from m5lgb.inventory.assumptions import require_assumptions
from m5lgb.inventory.record import take_stock
from m5lgb.inventory.trial import Ordering
from m5lgb.reading.settings import Format

START, TODAY = date(2024, 1, 1), date(2024, 3, 3)
BUNS = ("east bun", "west bun")


def table(*series, **columns):
    keys = pl.DataFrame([one.split() for one in series], ["store", "item"], orient="row")
    return keys.with_columns(pl.Series(name, values) for name, values in columns.items())


def shop(weeks=0, series=BUNS, **settings):
    days = pl.date_range(START, TODAY + timedelta(weeks=weeks), eager=True).to_frame("date")
    sales = (
        table(*series).join(days, how="cross").with_columns(units=pl.int_range(pl.len()) % 5 + 1)
    )
    return m5lgb.read(sales, **settings)


def taken(panel, positions=None, deliveries=None, earlier=None, **options):
    return take_stock(panel, Format(), positions, deliveries, earlier, **options)


def column(record, name):
    return record.positions.given[name].to_list()


COUNT, DUE = table(*BUNS, on_hand=[5, 6]), TODAY + timedelta(10)
DELIVERY = table("east bun", date=[DUE], quantity=[600])


@pytest.fixture
def first():
    return taken(shop(), table(*BUNS, on_hand=[1, 2], lead_time=[3, 3]), DELIVERY)


def test_delivery_stays_until_it_is_due_unless_it_is_replaced_or_dropped(first):
    second = taken(shop(1), COUNT, earlier=first)
    assert second.positions.batches.filter("listed").select("quantity", "due").rows() == [(600, 2)]
    assert column(taken(shop(2), COUNT, earlier=second), "on_order") == [0, 0]
    other = table("west bun", date=[DUE], quantity=[7])
    assert column(taken(shop(1), COUNT, other, first), "on_order") == [0, 7]
    assert column(taken(shop(1), COUNT, Path("none"), first), "on_order") == [0, 0]


def test_on_order_beside_an_earlier_delivery_counts_once_or_is_asked_about(first):
    same = table(*BUNS, on_hand=[5, 6], on_order=[600, 9], due=[DUE, DUE])
    second = taken(shop(1), same, earlier=first)
    assert column(second, "on_order") == [600, 9]
    with pytest.raises(InputError, match="east bun.*deliveries=none"):
        taken(shop(1), same.drop("due"), earlier=first)
    assert column(taken(shop(1), COUNT, earlier=second), "on_order") == [600, 9]
    closed = table(*BUNS, on_hand=[5, 6], on_order=[0, 0])
    assert column(taken(shop(1), closed, earlier=second), "on_order") == [0, 0]


def test_stock_of_the_day_stands_when_only_deliveries_or_terms_change(first):
    again = taken(shop(), None, table("west bun", date=[DUE], quantity=[7]), first)
    assert [column(again, name) for name in ("on_hand", "on_order", "lead_time")] == [
        [1, 2],
        [0, 7],
        [3, 3],
    ]
    bare = taken(shop(), earlier=first, keep_terms=False)
    assert [column(bare, name) for name in ("on_hand", "on_order", "lead_time")] == [
        [1, 2],
        [600, 0],
        [None, None],
    ]


def test_deliveries_alone_wait_for_the_count_of_a_later_day(first):
    waiting = taken(
        shop(1), None, table("west bun", date=[DUE], quantity=[7]), first, for_orders=False
    )
    assert waiting.day == TODAY
    assert column(taken(shop(1), COUNT, earlier=waiting), "on_order") == [0, 7]


def test_series_that_is_absent_for_a_while_keeps_its_terms_and_deliveries(first):
    west = table("west bun", on_hand=[1], lead_time=[4])
    for panel in (shop(1, BUNS[1:]), shop(1)):
        back = taken(shop(1), COUNT, earlier=taken(panel, west, earlier=first))
        assert (column(back, "lead_time"), column(back, "on_order")) == ([3, 4], [600, 0])


def test_new_store_takes_the_terms_on_which_its_item_agrees_and_is_asked_for_the_rest():
    terms = {"lead_time": [3, 3], "pack_size": [6, 12], "supplier": ["a"] * 2}
    first = taken(shop(), table(*BUNS, supplier_minimum=[50, 50], **terms))
    series = (*BUNS, "zoo bun")
    panel, count = shop(1, series), table(*series, on_hand=[1, 2, 3])
    uncounted = taken(panel, COUNT, earlier=first)
    require_assumptions(Ordering(), uncounted.positions, panel)
    counted = taken(panel, count, earlier=uncounted)
    assert [column(counted, n)[2] for n in ("lead_time", "supplier", "supplier_minimum")] == [
        3,
        "a",
        50,
    ]
    with pytest.raises(InputError, match="zoo bun is new.* its pack_size[.]"):
        require_assumptions(Ordering(), counted.positions, panel)
    told = taken(panel, count.with_columns(pack_size=6), earlier=counted)
    assert column(told, "unsettled_terms") == [None] * 3


def test_successor_takes_the_terms_of_its_predecessor():
    first = taken(shop(), table(*BUNS, lead_time=[3, 5]))
    successors = pl.DataFrame({"old": ["bun"], "new": ["roll"], "date": [DUE]})
    second = taken(shop(1, successors=successors), COUNT, earlier=first)
    assert second.terms.filter(item="roll").sort("store")["lead_time"].to_list() == [3, 5]


def test_minimum_does_not_follow_a_series_to_another_supplier():
    first = taken(shop(), table(*BUNS, supplier=["a", "a"], supplier_minimum=[50, 50]))
    second = taken(shop(1), table(*BUNS, supplier=["a", "b"]), earlier=first)
    assert column(second, "supplier_minimum") == [50, None]
