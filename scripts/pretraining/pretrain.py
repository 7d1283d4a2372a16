"""Pretrain the networks of the step `standardized` on simulated shops, and store their weights.

Each shop goes through the real screen and calendar, so the networks learn how far those can be
trusted. The same seeds give the same weights, up to the processor's rounding.
"""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from simulator import simulate

from m5lgb.execution.cores import at_most, cores
from m5lgb.execution.local import thread_map
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.fitting import begin
from m5lgb.steps.prepare.calendar.seasonal import Seasonal
from m5lgb.steps.standardized.cases import drawn_cases, training_origins
from m5lgb.steps.standardized.network import WEIGHTS, GradientDescent, Network
from m5lgb.steps.standardized.rows import TrainingRows
from m5lgb.steps.standardized.tracks import Tracks

NETWORKS, WIDTH, BLOCKS = 3, 96, 2
# Much noise on the columns costs little on simulated sales, and gains on real ones.
TRAINING = GradientDescent(rate=2e-3, batch=512, weight_decay=0.1, jitter=0.2, shared_jitter=0.25)
IN_SAMPLE_CASES, LATER_CASES, LATER_ORIGINS = 50, 70, 6  # of each shop
RECIPE = recipe_from(
    {
        "kind": "steps",
        "screen": {},
        "calendar": {"own": True, "working_days": True},
        "errors": {"kind": "standardized", "effects": "calendar"},
    }
)


def shop_rows(seed: int) -> list[TrainingRows]:
    """Return a shop's rows, in half precision to save memory."""
    shop = simulate(seed)
    with at_most(1):
        forecasting = begin(RECIPE, shop.cut(shop.periods - 2 * shop.horizon, 2 * shop.horizon))
        calendar = forecasting.output(forecasting.graph.nodes["calendar"])
    parts = rows_of(calendar, shop.sales[:, -2 * shop.horizon :], np.random.default_rng(seed))
    return [replace(p, table=replace(p.table, values=p.table.values.astype("f2"))) for p in parts]


def rows_of(
    calendar: Seasonal, later: np.ndarray, rng: np.random.Generator
) -> Iterator[TrainingRows]:
    """Yield rows whose targets the calendar has seen, and then rows of the `later` sales."""
    history, horizon = calendar.history, calendar.history.horizon // 2
    everyone, cut = np.arange(len(history)), history.periods
    tracks = Tracks.from_calendar(calendar, everyone)
    if cases := drawn_cases(tracks, training_origins(cut), IN_SAMPLE_CASES, horizon, rng):
        yield TrainingRows.from_cases(cases, tracks.sales.values, is_in_sample=True)

    is_closed = history.closed.dense(cut) > 0 if history.closed else False
    later = np.where(is_closed | (history.starts >= cut)[:, None], np.nan, later)
    sales = np.hstack([history.sales, later])
    longer = replace(history, sales=sales[:, : cut + horizon], horizon=horizon)
    tracks = Tracks.from_calendar(replace(calendar, history=longer), everyone)
    origins = cut + np.append(0, rng.integers(horizon + 1, size=LATER_ORIGINS - 1))
    if cases := drawn_cases(tracks, origins, LATER_CASES, horizon, rng):
        yield TrainingRows.from_cases(cases, sales, is_in_sample=False)


def pretrained(rows: TrainingRows, steps: int, seed: int) -> Network:
    rng = np.random.default_rng(seed)
    network = Network.untrained(len(rows.table.names), WIDTH, BLOCKS, rng)
    return network.trained(rows, TRAINING.replace(steps=steps), rng)


def save(networks: list[Network], path: Path) -> None:
    layers = zip(*(network.layers for network in networks), strict=True)
    np.savez_compressed(path, *(np.array(layer, np.float16) for layer in layers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shops", type=int, default=12_000)
    parser.add_argument("--steps", type=int, default=24_000)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    args, start = parser.parse_args(), time.monotonic()
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        shops = pool.map(shop_rows, range(args.shops), chunksize=50)
        rows = TrainingRows.joined([part for parts in shops for part in parts])
    print(f"{len(rows):,} rows after {time.monotonic() - start:.0f} s", flush=True)
    save(thread_map(lambda seed: pretrained(rows, args.steps, seed), range(NETWORKS)), args.output)
    print(f"{args.output} after {time.monotonic() - start:.0f} s")


if __name__ == "__main__":
    main()
