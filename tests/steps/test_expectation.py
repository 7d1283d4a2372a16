from datetime import date

import polars as pl
import pytest

import m5lgb
from m5lgb.steps.expectation import Expectation
from support import sales_table

MEMORIAL_DAY = date(2024, 5, 27)


def test_sales_read_with_no_country_get_the_models_holidays():
    table = sales_table()
    with_country, without = m5lgb.read(table, country="US"), m5lgb.read(table)
    m5lgb.fit("benchmark/naive", with_country).save("model")
    expects = m5lgb.load("model")._expects
    assert MEMORIAL_DAY in expects.conform(without).events["date"]
    assert expects.conform(without).fingerprint == expects.conform(with_country).fingerprint


def test_model_that_does_not_know_its_country_warns_of_the_missing_holidays(caplog):
    stored = Expectation.from_panel(m5lgb.read(sales_table(), country="US")).plain()
    stored["country"] = None
    assert Expectation.parse(stored).conform(m5lgb.read(sales_table())).events.is_empty()
    assert "Give data.country=" in caplog.text


def test_other_holidays_and_lost_events_are_warned_of(caplog):
    fair = pl.DataFrame({"date": [date(2024, 3, 9)], "name": ["Spring fair"]})
    expects = Expectation.from_panel(m5lgb.read(sales_table(), country="US", events=fair))
    expects.conform(m5lgb.read(sales_table(), country="GB"))
    assert "holidays of US, not of GB" in caplog.text
    assert "such as Spring fair" in caplog.text


@pytest.mark.parametrize(
    ("country", "day"),
    [("GB", date(2024, 8, 26)), ("CH", date(2024, 3, 29)), ("CA", date(2025, 10, 13))],
)
def test_country_has_what_most_regions_keep_unless_the_model_saw_none(country, day):
    sales = m5lgb.read(sales_table(), country=country)
    expects = Expectation.from_panel(sales)
    assert day in expects.conform(m5lgb.read(sales_table())).events["date"]
    assert day not in expects.replace(regional_holidays=False).conform(sales).events["date"]


def test_subdivision_has_only_its_own_holidays():
    assert date(2024, 8, 26) not in m5lgb.read(sales_table(), country="GB-SCT").events["date"]
