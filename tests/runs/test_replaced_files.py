"""A plan replaces a run's files while others read them."""

import sys

import polars as pl
import pytest

from m5lgb.data.storage import atomic
from m5lgb.runs import forecast_table


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not replace an open file.")
def test_forecast_that_is_replaced_while_it_is_read_is_read_as_it_was(tmp_path):
    old, path = pl.DataFrame({"mean": [1.0, 2.0]}), tmp_path / "forecast.parquet"
    old.write_parquet(path)
    with forecast_table.opened(path) as table:
        table.collect_schema()
        with atomic(path) as scratch:
            pl.DataFrame({"level": range(1000), "mean": 3.0}).write_parquet(scratch)
        assert table.collect().equals(old)
