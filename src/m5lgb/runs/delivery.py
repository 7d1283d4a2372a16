"""A run's forecast and orders, written to a database or a folder under the run's key."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import url2pathname

import polars as pl

from m5lgb import remote
from m5lgb.data.arrays import chunks
from m5lgb.data.storage import atomic
from m5lgb.errors import InputError
from m5lgb.locations import Url, is_database
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import ORDERS, Run

KEY = "run"
Tables = Mapping[str, pl.LazyFrame]


def export(run: Run, to: Path | Url) -> dict[str, int]:
    """Replace what was exported of this run before. Return the number of rows in each table."""
    orders = run.table(ORDERS)
    with forecast_table.undamaged(run.forecast_path()):
        tables = {"forecast": _keyed(run.scan_forecast(), run)}
        if orders is not None:
            tables["orders"] = _keyed(orders.lazy(), run)
        heights = {name: _height(rows) for name, rows in tables.items()}
    if isinstance(to, Path):
        _to_folder(tables, to.expanduser(), run.stamp)
    elif to.scheme == "file":
        _to_folder(tables, Path(url2pathname(to.host + to.path)), run.stamp)
    elif is_database(to):
        _to_database(tables, to, run.stamp)
    else:
        _to_store(tables, to, run.stamp)
    return heights


def _keyed(rows: pl.LazyFrame, run: Run) -> pl.LazyFrame:
    """Return the rows under the run's key, in the few types that every database has."""
    labels = {KEY: run.stamp, "run_name": run.name, "run_origin": run.outline.last_date}
    if taken := [name for name in rows.collect_schema() if name.lower() in labels]:
        raise InputError(f"The export needs the name {taken[0]!r}. Rename that key in the sales.")
    plain = rows.with_columns(
        pl.selectors.integer().cast(pl.Int64),
        pl.selectors.float().cast(pl.Float64).fill_nan(None),
        (pl.selectors.categorical() | pl.selectors.enum()).cast(pl.String),
    )
    return plain.select(*(pl.lit(value).alias(name) for name, value in labels.items()), pl.all())


def _height(rows: pl.LazyFrame) -> int:
    return int(rows.select(pl.len()).collect().item())


def _to_database(tables: Tables, url: Url, key: str) -> None:
    from m5lgb.databases import connecting, reading, writing

    if url.fragment:
        raise InputError("The tables are named forecast and orders. Remove the # from to=.")
    with connecting.transaction(url, writes=True) as database:
        for table in tables:
            present = writing.columns(database, table)
            if present and not {KEY, "run_origin"} <= set(present):
                raise InputError(
                    f"The database has a table {table} that no export made. Export to another "
                    "database or schema."
                )
        # Tables are made or widened before any row changes, since MySQL and Oracle commit then.
        names = {t: writing.make_room(database, t, tables[t].collect_schema()) for t in tables}
        for table, rows in tables.items():
            writing.delete(database, table, KEY, key)
            for span in chunks(_height(rows), max(reading.BLOCK_CELLS // len(names[table]), 1)):
                writing.insert(database, table, rows[span].collect().rename(names[table]))


def _to_folder(tables: Tables, folder: Path, key: str) -> list[Path]:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give to= a folder, or a database's URL.")
    files = [folder / name / f"{key}.parquet" for name in tables]
    for file, rows in zip(files, tables.values(), strict=True):
        with atomic(file) as scratch:
            rows.sink_parquet(scratch)
    return files


def _to_store(tables: Tables, url: Url, key: str) -> None:
    store, root = remote.filesystem(url)
    with TemporaryDirectory(prefix="m5lgb-") as scratch:
        for file in _to_folder(tables, Path(scratch), key):
            with remote.clear_errors(url):
                remote.upload(store, file, f"{root.rstrip('/')}/{file.parent.name}/{file.name}")
