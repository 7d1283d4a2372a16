"""A plan in a bucket, and one named by an MLflow id, are saved to and exported to PostgreSQL."""

import uuid
from pathlib import Path
from threading import Thread

import polars as pl
import pytest
from werkzeug.serving import BaseWSGIServer

from m5lgb.data import copies
from support import UNTRACKED, command, manifest_of, opened, sales_table
from windows import Window

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("buckets")]
PEAR = {"store": "north", "item": "pear"}


def alone(*words):
    """Runs a command as its own process would, which leaves no copy of a bucket's files."""
    command(*words)
    copies._mirrors.clear()
    copies._named.clear()


def save_twice(listening):
    """Stands for serving: a planner saves, and at once again, while the page keeps asking."""
    window, asking = Window(listening.app), Window(listening.app)
    polls = Thread(target=lambda: [asking.version() for _ in range(20)])
    polls.start()
    window.type(PEAR, value="700")
    assert window.save().status_code == 200
    window.order(("north", "pear"), "0")
    assert window.save().status_code == 200
    polls.join()


@pytest.mark.parametrize("named_by", ["bucket", "mlflow"])
def test_saved_changes_reach_the_files_and_the_database(named_by, postgres, request, monkeypatch):
    import psycopg

    sales = sales_table()
    sales.write_csv("s.csv")
    sales.select("store", "item").unique().with_columns(on_hand=5).write_csv("p.csv")
    in_bucket = named_by == "bucket"
    place = f"{request.getfixturevalue('bucket')}/{uuid.uuid4().hex}" if in_bucket else "o"
    tracking = [UNTRACKED] * in_bucket
    model = "model=benchmark/quantile_nb", "horizon=14", "cv.folds=0"
    alone("train", *model, "data.path=s.csv", f"output={place}", *tracking)
    plan = f"run={place if in_bucket else manifest_of(place)['mlflow']['run_id']}", *tracking
    alone("stock", *plan, "positions=p.csv", "review_period=7")
    monkeypatch.setattr(BaseWSGIServer, "serve_forever", save_twice)
    alone("view", *plan, "browser=false")
    [orders] = (
        [opened(place).path / "orders.csv"] if in_bucket else Path("runs").rglob("orders.csv")
    )
    assert pl.read_csv(orders).filter(**PEAR)["order"].item() == 0

    name = f"plan_{named_by}"
    with psycopg.connect(postgres, autocommit=True) as database:
        database.execute(f"CREATE DATABASE {name}")
    alone("export", *plan, f"to={(url := postgres.removesuffix('postgres') + name)}")
    pears = "WHERE store = 'north' AND item = 'pear'"
    with psycopg.connect(url) as database:
        assert database.execute(f'SELECT "order" FROM orders {pears}').fetchall() == [(0,)]
        week = database.execute(f"SELECT sum(mean) FROM forecast {pears} AND date <= '2024-05-26'")
        assert week.fetchone()[0] == pytest.approx(700)
