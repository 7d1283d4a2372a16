"""A plan's forecast and orders, written to a database or a folder, with the current rows marked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.request import url2pathname

import polars as pl
import pyarrow.parquet as pq

from m5lgb import remote
from m5lgb.data import copies
from m5lgb.data.arrays import chunks
from m5lgb.data.storage import atomic, digest
from m5lgb.errors import InputError
from m5lgb.locations import Url, is_database, is_url
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import ORDERS, Run, is_run
from m5lgb.runs.plan.current import State

KEY = "run"
_TABLES = ("forecast", "orders")
_MARKS = pl.Schema({"plan": pl.String(), "current": pl.Boolean()})


@dataclass(frozen=True, eq=False)
class _Export:
    key: str  # the run's
    plan: str  # the key of the plan's first run
    tables: Mapping[str, pl.LazyFrame]  # with no orders if the run has none
    superseded: list[str]  # the keys of the runs whose rows are current no longer


def export(state: State, to: Path | Url) -> dict[str, int]:
    """Replace what was exported of this run before. Return the number of rows in each table.

    If it is its plan's newest week, its rows are current, and those of the plan's others are not.
    """
    run, home, is_current = state.run, state.plan.home, state.is_newest
    stamps, place = [week.stamp for week in state.plan.weeks()], copies.address(home.path.resolve())
    as_copy = {stamp: digest(stamp, place) for stamp in stamps}
    keys = as_copy if _is_copy(home) else dict(zip(stamps, stamps, strict=True))
    key, plan = keys[run.stamp], keys[home.stamp]
    labels = {KEY: key, "run_name": run.name, "run_origin": run.last_date}
    labels |= {"plan": plan, "current": is_current}
    orders = run.table(ORDERS)
    with forecast_table.undamaged(run.forecast_path()):
        tables = {"forecast": _labelled(run.scan_forecast(), labels)}
        if orders is not None:
            tables["orders"] = _labelled(orders.lazy(), labels)
        heights = {name: _height(rows) for name, rows in tables.items()}
    # A copy whose original is gone takes its place, and so ends the rows that it wrote as a copy.
    others = sorted({*keys.values(), *as_copy.values()} - {key})
    rows = _Export(key, plan, tables, others if is_current else [])
    if isinstance(to, Path):
        _to_folder(rows, to.expanduser())
    elif to.scheme == "file":
        _to_folder(rows, Path(url2pathname(to.host + to.path)))
    elif is_database(to):
        _to_database(rows, to)
    else:
        _to_store(rows, to)
    return heights


def _is_copy(run: Run) -> bool:
    """Return whether the run is also where it was written. One that was only moved is not."""
    place = run.manifest.get("place") or run.manifest.get("plan", {}).get("path")
    if place in (None, copies.address(run.path.resolve())):
        return False
    return is_url(place) or (is_run(Path(place)) and Run(Path(place)).stamp == run.stamp)


def _labelled(rows: pl.LazyFrame, labels: Mapping[str, Any]) -> pl.LazyFrame:
    """Return the rows after their labels, in the few types that every database has."""
    rows = rows.rename({n: f"{n}_" for n in rows.collect_schema() if n.lower() in _MARKS})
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


def _to_database(export: _Export, url: Url) -> None:
    from m5lgb.databases import connecting, reading, writing

    if url.fragment:
        raise InputError("The tables are named forecast and orders. Remove the # from to=.")
    with connecting.transaction(url, writes=True) as database:
        schemas = {table: rows.collect_schema() for table, rows in export.tables.items()}
        for table in _TABLES:
            present = set(writing.columns(database, table))
            if {KEY, "run_origin"} <= present:
                schemas.setdefault(table, _MARKS)
            elif present and table in schemas:
                raise InputError(
                    f"The database has a table {table} that no export made. Export to another "
                    "database or schema."
                )
        # Tables are made or widened before any row changes, since MySQL and Oracle commit then.
        names = {table: writing.make_room(database, table, own) for table, own in schemas.items()}
        for table in schemas:
            writing.delete(database, table, KEY, export.key)
            writing.update(database, table, KEY, export.superseded, plan=export.plan, current=False)
        for table, rows in export.tables.items():
            for span in chunks(_height(rows), max(reading.BLOCK_CELLS // len(names[table]), 1)):
                writing.insert(database, table, rows[span].collect().rename(names[table]))


def _to_folder(export: _Export, folder: Path) -> None:
    """Write the files. Other weeks' are marked first, so that no order is ever current twice."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give to= a folder, or a database's URL.")
    for file in (file for table in _TABLES for file in (folder / table).glob("[!.]*.parquet")):
        with file.open("rb") as opened:
            marks = _new_marks(export, file.stem, opened)
        if marks:
            with atomic(file) as scratch:
                _marked(file, marks).sink_parquet(scratch)
    for name, rows in _files(export):
        if rows is None:
            (folder / name).unlink(missing_ok=True)
        else:
            with atomic(folder / name) as scratch:
                rows.sink_parquet(scratch)


def _to_store(export: _Export, url: Url) -> None:
    """Do in a bucket what `_to_folder` does."""
    store, root = remote.filesystem(url)
    with TemporaryDirectory(prefix="m5lgb-") as scratch:
        old, new, root = Path(scratch, "old"), Path(scratch, "new"), root.rstrip("/")
        with remote.clear_errors(url):
            keys = [key for table in _TABLES for key in remote.objects(store, f"{root}/{table}")]
            for key in (key for key in keys if key.endswith(".parquet")):
                with store.open(key, "rb", cache_type="none") as opened:
                    marks = _new_marks(export, Path(key).stem, opened)
                if marks:
                    store.get_file(key, str(old))
                    _marked(old, marks).sink_parquet(new)
                    remote.upload(store, new, key)
        for name, rows in _files(export):
            if rows is not None:
                rows.sink_parquet(new)
            with remote.clear_errors(url):
                if rows is not None:
                    remote.upload(store, new, f"{root}/{name}")
                elif any(key.endswith(f"/{name}") for key in keys):
                    store.rm_file(f"{root}/{name}")


def _files(export: _Export) -> Iterator[tuple[str, pl.LazyFrame | None]]:
    return ((f"{table}/{export.key}.parquet", export.tables.get(table)) for table in _TABLES)


def _new_marks(export: _Export, key: str, file: Any) -> dict[str, Any] | None:
    """Return the `plan` and `current` that an exported file must get, if any.

    One that lacks those columns gets them too, so that a folder can be read as one table.
    """
    try:
        parquet = pq.ParquetFile(file)
    except ValueError:  # it is no file of an export
        return None
    names = parquet.schema_arrow.names
    if key == export.key or "run_origin" not in names:
        return None
    if key not in export.superseded:
        return None if "current" in names else dict.fromkeys(_MARKS)
    marks = {"plan": export.plan, "current": False}
    first = next(parquet.iter_batches(1, columns=list(marks)), None) if "current" in names else None
    return None if first is not None and first.to_pylist() == [marks] else marks


def _marked(file: Path, marks: Mapping[str, Any]) -> pl.LazyFrame:
    first = KEY, "run_name", "run_origin"
    values = (pl.lit(marks[name], dtype).alias(name) for name, dtype in _MARKS.items())
    return pl.scan_parquet(file, glob=False).select(*first, *values, pl.exclude(*first, *_MARKS))
