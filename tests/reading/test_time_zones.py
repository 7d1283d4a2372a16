"""A sale counts on the day that it was in the shop, whatever zone its time was written in."""

from datetime import date, datetime, timedelta

import polars as pl
import pytest

import m5lgb
from support import Question, command

ZONE = "America/Los_Angeles"
FIRST = date(2024, 3, 4)  # the clocks change in the first week
TIMES = [datetime(2024, 3, 4, hour, 30) + timedelta(n) for n in range(14) for hour in (10, 15, 19)]
LOCAL = pl.Series("date", TIMES).dt.replace_time_zone(ZONE)
UTC = LOCAL.dt.convert_time_zone("UTC")


def sales(times):
    return pl.DataFrame({"date": times, "item": "tea", "units": 2})


def is_right(panel):
    return (panel.first_date, panel.sales.tolist()) == (FIRST, [[6] * 14])


IN_UTC = [
    UTC,
    UTC.dt.epoch("ms"),
    UTC.dt.strftime("%FT%TZ"),
    UTC.dt.strftime("%F %T%.3f+00"),
    UTC.dt.strftime("%Y%m%dT%H%M%SZ"),
    UTC.dt.strftime("%b %d, %Y %I:%M:%S %p UTC"),
    UTC.dt.strftime("%a %b %d %T UTC %Y"),
]


@pytest.mark.parametrize("times", IN_UTC, ids=lambda times: str(times[0]))
def test_utc_is_asked_about_with_a_zone_in_which_the_shop_shuts_at_night(times):
    with pytest.raises(Question, match="data.timezone=") as asked:
        m5lgb.read(sales(times))
    assert is_right(m5lgb.read(sales(times), **asked.value.choices[0].settings))
    assert is_right(m5lgb.read(sales(times), timezone=ZONE))


@pytest.mark.parametrize("form", ["%FT%T%:z", "%F %T %z", "%a %b %d %T %Y %z", "%F %I:%M %p %Z"])
def test_another_zone_is_the_shops_unless_one_is_given(form):
    assert is_right(m5lgb.read(sales(LOCAL.dt.strftime(form))))
    in_tokyo = LOCAL.dt.convert_time_zone("Asia/Tokyo").dt.strftime(form)
    assert is_right(m5lgb.read(sales(in_tokyo), timezone=ZONE))


def test_times_without_a_zone_and_bare_midnights_keep_their_day():
    assert is_right(m5lgb.read(sales(TIMES), timezone="Asia/Tokyo"))
    midnights = sales(LOCAL.dt.strftime("%FT00:00:00Z")).group_by("date", "item").sum()
    assert is_right(m5lgb.read(midnights))
    assert is_right(m5lgb.read(midnights, timezone=ZONE))


def test_the_mapping_keeps_the_zone():
    sales(UTC).write_parquet("s.parquet")
    command("inspect", "data.path=s.parquet", f"data.timezone={ZONE}", "output=o")
    assert is_right(m5lgb.read("s.parquet", mapping="o/mapping.yaml"))


def test_an_unknown_zone_is_refused():
    with pytest.raises(m5lgb.InputError, match="Europe/Berlin"):
        m5lgb.read(sales(UTC), timezone="Pacific Time")
