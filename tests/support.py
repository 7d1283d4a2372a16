"""Small data and shortcuts for the tests.

Internals that many tests need are imported here only, so that a move changes one line.
"""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from m5lgb import InputError, Panel
from m5lgb.__main__ import main
from m5lgb.data import storage as storage
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid as Grid
from m5lgb.data.window import Window as Window
from m5lgb.evaluation.scores import Scored as Scored
from m5lgb.execution.local import LocalEngine as LocalEngine
from m5lgb.execution.work import Work as Work
from m5lgb.inventory.trial import Ordering
from m5lgb.pipeline import fitting
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.reading.demo import demo as demo
from m5lgb.reading.demo import demo_tables
from m5lgb.reading.questions import Question as Question
from m5lgb.reading.settings import Format
from m5lgb.runs.folder import Run
from m5lgb.runs.ordering import order_table
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.steps.base import Component
from m5lgb.steps.forecast import Forecast as Forecast
from m5lgb.ui.workbench.server import application

ROOT = Path(__file__).parents[1]
MONDAY = date(2024, 1, 1)
UNTRACKED = "tracking.enabled=false"
M5_QUANTILES = (0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995)
SMALL_PRETRAINED = "amazon/chronos-bolt-small"
_CHEAP = {"rounds": 4, "copies": 2, "trees": 5, "fits": 1, "backtests": 2, "candidates": 2}
_CHEAP |= {"steps": 4, "paths": 20, "runs": 2, "blocks": 2, "width": 16, "batch": 32}
_CHEAP |= {"networks": 1, "cases": 300}


def panel_of(sales, horizon=7, groups=1, **fields):
    """Items with these sales, dealt out to some stores."""
    sales = np.atleast_2d(np.asarray(sales, np.float32))
    rows = np.arange(len(sales))
    series = pl.DataFrame(
        {"item": [f"i{row:05}" for row in rows], "store": [f"s{row % groups}" for row in rows]}
    )
    return Panel(
        series=series,
        levels=((), *[("store",)] * (groups > 1), ("item", "store")),
        first_date=MONDAY,
        frequency=Frequency.DAILY,
        sales=sales,
        listed=np.zeros(len(sales), np.int64),
        horizon=horizon,
        roles={"item": "item", "store": "store"},
        **fields,
    )


def fitted(model, history, work=None):
    """What a forecaster, or its plain settings, learns from a history."""
    model = recipe_from(model) if isinstance(model, dict) else model
    return fitting.fit(model, history, work)


def predicted(fitted, history, work=None):
    """The forecast of what `fitted` gave."""
    return fitting.predict(fitted, history, work)


def state_of(fitted, step="model"):
    """What a step learned; by default the outermost."""
    return fitted.state[step]


def run(model, history):
    """The forecast of a forecaster, or of its plain settings."""
    return predicted(fitted(model, history), history)


def bottom(model, history):
    return run(model, history).mean[history.hierarchy.bottom]


def cheap(model):
    """The same recipe with few rounds, rows and copies."""

    def shrink(node):
        if not isinstance(node, dict):
            return node
        shrunk = {key: shrink(value) for key, value in node.items()}
        for key in (key for key in _CHEAP if isinstance(node.get(key), int | list)):
            shrunk[key] = [4] if isinstance(node[key], list) else min(node[key], _CHEAP[key])
        for key, most in {"count": 1500, "years": 2, "inner_years": 1}.items():
            if node.get(key):
                shrunk[key] = min(node[key], most)
        return shrunk | ({"name": SMALL_PRETRAINED} if node.get("kind") == "pretrained" else {})

    return installed(recipe_from(shrink(model.plain())))


def installed(model):
    """The model, or a skipped test if it needs an extra that is not there."""
    try:
        model.require_extras()
    except InputError as error:
        pytest.skip(str(error))
    return model


def forget_new_kinds(monkeypatch):
    """The forecasters that this test defines are unknown again after it."""
    monkeypatch.setattr(Component, "kinds", dict(Component.kinds))


def orders_for(history, forecast, positions=None, deliveries=None, **settings):
    """The orders for a forecast that no model made. Shelves with no figure are empty."""
    settings = {"on_hand": 0} | settings
    return order_table(history, forecast, Ordering(**settings), Format(), positions, deliveries)


def sales_table(days=140, items=("apple", "pear", "plum"), stores=("north", "south"), seed=0):
    """A retailer's long table, with a row for every day. Promotions double the sales."""
    rng, rows = np.random.default_rng(seed), []
    for store in stores:
        for number, item in enumerate(items, 1):
            promo = rng.random(days) < 0.15
            units = 1 + rng.poisson(
                6 * number * (1 + 0.5 * (np.arange(days) % 7 > 4)) * (1 + promo)
            )
            price = 1.25 * number
            rows += [
                (MONDAY + timedelta(day), store, item, int(units[day]), price, int(promo[day]))
                for day in range(days)
            ]
    return pl.DataFrame(rows, ["date", "store", "item", "units", "price", "promo"], orient="row")


def write_m5(folder, items=3, days=200, change=lambda name, table: table):
    """The demo as Kaggle's three files."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    names = ("sales_train_evaluation.csv", "calendar.csv", "sell_prices.csv")
    for name, table in zip(names, demo_tables(items, days), strict=True):
        change(name, table).write_csv(folder / name)
    return folder


def command(*words):
    assert main([str(word) for word in words]) == 0


def refusal(capsys, *words):
    """What a command that must fail says."""
    capsys.readouterr()
    assert main([str(word) for word in words]) != 0
    message = capsys.readouterr().err
    assert "Traceback" not in message
    assert len(message.splitlines()) < 15 or "(proposed)" in message
    return message


def forecast_of(folder):
    return pl.read_parquet(Path(folder, "forecast.parquet"), glob=False)


def json_of(folder, name):
    return json.loads(Path(folder, name).read_text(encoding="utf-8"))


def manifest_of(folder):
    return json_of(folder, "manifest.json")


def scores_of(folder):
    return json_of(folder, "scores.json")


def is_sharded(folder):
    return Path(folder, "data", "chain").is_dir()


def opened(folder):
    """A run folder as the package sees it, for what no documented file gives, such as `panel`."""
    return Run.open(folder)


def workbench_of(folder):
    """A client of a run's workbench, which sends the token with each request."""
    app = application(Run.open(folder), TrackingSettings(enabled=False))
    client = app.test_client()
    client.environ_base["HTTP_X_TOKEN"] = app.config["TOKEN"]
    return client
