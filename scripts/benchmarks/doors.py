"""The seconds of every command and door on a simulated chain, beside the least that each needs.

Use an idle machine. `least.py` says what the least is. The recipe is `quick`, with one fold.
"""

import argparse
import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from datetime import date, timedelta
from pathlib import Path

import least
import numpy as np
import polars as pl
from measuring import measure
from results import record

import m5lgb
from m5lgb.runs.folder import Run
from m5lgb.ui.workbench.server import application

_DAYS, _STORES, _LAST = 500, 10, date(2025, 6, 29)
_OLDER, _POSITIONS = "data.path=older.parquet", "positions=positions.parquet"
# Each command's settings, and its job in least.py. Later ones use the runs of earlier ones.
COMMANDS = {
    "inspect": (["data.path=sales.parquet"], "read"),
    "train": (["+experiment=quick", _OLDER, "cv.folds=1", "output=run"], "train"),
    "tune": (["+experiment=quick", _OLDER, "cv.folds=1", "tune.trials=2", "output=study"], "tune"),
    "predict": (["run=run", "data.path=sales.parquet", "output=predicted"], "predict"),
    "review": (["run=run", "data.path=sales.parquet"], "summarize"),
    "score": (["file=run/folds/{fold}", _OLDER], "summarize"),
    "stock": (["run=run", _POSITIONS, "lead_time=3"], "summarize"),
    "compare": (["runs=[run]"], "summarize"),
    "blend": (["runs=[run,twin]", "output=blended"], "blend"),
    "report": (["run=run"], "summarize"),
    "log": (["run=run"], "log"),
    "update": (["run=run", "data.path=sales.parquet", _POSITIONS, "retrain=never"], "predict"),
    "export": (["run=run", "to=exported"], "export"),
}
Timing = tuple[str, float, float]  # a job, its seconds, and the least


def write_chain(series: int) -> None:
    """Write daily sales with weekdays, seasons and price cuts, and the same less the last week."""
    rng, shape = np.random.default_rng(0), (_DAYS, series)
    day, number = np.indices(shape)
    is_cut = rng.random((_DAYS // 7 + 1, series)).repeat(7, axis=0)[:_DAYS] < 0.05
    pattern = (1 + 0.3 * (day % 7 > 4)) * (1 + 0.2 * np.sin(day / 58 + number // _STORES))
    units = rng.poisson(rng.lognormal(0, 1.2, series) * pattern * (1 + is_cut))
    columns = {"date": day, "number": number, "units": units, "price": 4 - 0.8 * is_cut}
    sales = pl.DataFrame({name: values.ravel() for name, values in columns.items()}).select(
        date=_LAST - pl.duration(days=_DAYS - 1 - pl.col("date")),
        store=pl.format("s{}", pl.col("number") % _STORES),
        item=pl.format("i{}", pl.col("number") // _STORES),
        units="units",
        price="price",
    )
    sales.write_parquet("sales.parquet")
    sales.filter(pl.col("date") <= _LAST - timedelta(7)).write_parquet("older.parquet")
    sales.head(series).select("store", "item", on_hand=5).write_parquet("positions.parquet")


def command_timings() -> Iterator[Timing]:
    def seconds(name: str, *arguments: str | Path) -> float:
        return measure(Path("timings", name).absolute(), *arguments, cwd=Path.cwd()).seconds

    for name, (settings, job) in COMMANDS.items():
        if name == "blend":
            seconds(
                "twin",
                "-m",
                "m5lgb.train",
                "model=benchmark/ses",
                *COMMANDS["train"][0][1:3],
                "output=twin",
            )
        fold = next(Path("run/folds").glob("*"), Path()).name
        ours = seconds(name, "-m", f"m5lgb.{name}", *(one.format(fold=fold) for one in settings))
        yield f"`{name}`", ours, seconds(f"least {job}", least.__file__, job)


def timed(job: Callable[[], object]) -> float:
    """Return the seconds of a job in a process that has its libraries loaded."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def python_timings() -> Iterator[Timing]:
    import mlflow.pyfunc

    frame, model = least.read(), m5lgb.load("run")
    yield "Python: `read`", timed(lambda: m5lgb.read("sales.parquet")), timed(least.read)
    sales = m5lgb.read(frame)
    yield "Python: `fit`", timed(lambda: m5lgb.fit("quick", sales)), timed(least.fit)
    yield "Python: `predict`", timed(lambda: model.predict(sales)), timed(least.forecast)
    mlflow.set_tracking_uri((logged := Run.open("run").manifest["mlflow"])["uri"])
    served, request = mlflow.pyfunc.load_model(f"models:/{logged['model_id']}"), frame.to_pandas()
    yield "Served model: a request", timed(lambda: served.predict(request)), timed(least.forecast)


def workbench_timings() -> Iterator[Timing]:
    app = application(Run.open("run"))
    client, desk = app.test_client(), app.extensions["desk"]
    headers = {"X-Token": app.config["TOKEN"], "Origin": "http://localhost"}
    node, floor = desk.current().run.outline.hierarchy.size - 1, timed(least.one_series)
    edit = {"keys": {"store": "s0", "item": "i0"}, "start": None, "end": None, "value": "+10%"}
    draft = {"version": desk.current().version, "edits": [edit]}

    def answer(*paths: str, json: object = None) -> None:
        for path in paths:
            reply = client.open(path, method="POST" if json else "GET", json=json, headers=headers)
            if reply.status_code != 200:
                raise SystemExit(f"{path} failed: {reply.text}")

    yield (
        "Workbench: the first page",
        timed(lambda: answer("/", "/attention")),
        timed(least.summarize),
    )
    yield "Workbench: a series", timed(lambda: answer(f"/node/{node}")), floor
    yield "Workbench: a typed change", timed(lambda: answer(f"/grid/{node}/day", json=draft)), floor
    yield "Workbench: saving", timed(lambda: answer("/save", json=draft)), timed(least.export)
    desk.finish()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs="+", default=[100, 3000, 30000])
    parser.add_argument("--keep", type=Path, help="a new folder for the sales and the runs")
    args, rows = parser.parse_args(), dict[str, list[str]]()
    logging.getLogger("m5lgb").setLevel(logging.ERROR)
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    with tempfile.TemporaryDirectory() as scratch:
        for series in args.series:
            (folder := (args.keep or Path(scratch)).absolute() / str(series)).mkdir(parents=True)
            with chdir(folder):
                write_chain(series)
                commands = list(command_timings())
                if not rows:
                    list(python_timings())  # which loads the libraries
                for job, ours, floor in [*commands, *python_timings(), *workbench_timings()]:
                    rows.setdefault(job, [job]).append(f"{ours:.2f} s ({ours / floor:.1f})")
    record("doors", ["", *(f"{series:,} series" for series in args.series)], list(rows.values()))


if __name__ == "__main__":
    main()
