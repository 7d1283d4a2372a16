"""Tables that lie behind a URL: in a database, or in an object store."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from m5lgb import remote
from m5lgb.errors import InputError, NoRowsError
from m5lgb.locations import QUERY, Url, is_database
from m5lgb.reading.sources.files import located


def database_blocks(
    url: Url, table: str | None = None, query: str | None = None, zone: str | None = None
) -> Iterator[pl.DataFrame]:
    """Yield the rows of the table or the query, which may also follow the URL's #."""
    from m5lgb.databases import connecting, reading

    database, fragment = url.split_fragment()
    if sum(map(bool, (fragment, table, query))) != 1:
        raise InputError(
            f"{database} needs one table or query. Write URL#TABLE or, for the sales, give one "
            "of data.table= and data.query=."
        )
    query = fragment if QUERY.match(fragment) else query
    table = "query" if query else table or fragment
    name, line = f"{database.name}.{table.rpartition('.')[2]}", 1
    with connecting.transaction(database) as connection:
        query = query and query.strip().rstrip(";")
        for block in reading.blocks(connection, table, query, zone or "UTC"):
            yield located(block, name, line)
            line += block.height
    if line == 1:
        raise NoRowsError(f"{name} holds no rows. Give a table or a query with data in it.")


@contextmanager
def at_hand(place: Path | Url | None, skip: Collection[Url] = ()) -> Iterator[Path | Url | None]:
    """Yield a path that can be read while the block lasts, unless the place is a database."""
    if isinstance(place, Url) and not is_database(place):
        with fetched(place, skip) as copy:
            yield copy
    else:
        yield place.expanduser() if isinstance(place, Path) else place


@contextmanager
def fetched(url: Url, skip: Collection[Url] = ()) -> Iterator[Path]:
    """Yield a scratch copy of a file or a folder in a store, less the other inputs in `skip`."""
    store, root = remote.filesystem(url)
    with TemporaryDirectory(prefix="m5lgb-") as scratch:
        name = Path(root.partition("?")[0]).name.strip(".") if url.path.strip("/") else ""
        copy = Path(scratch, name or "data")
        with remote.clear_errors(url):
            # The object is tried first, since reading it needs no right to list.
            with suppress(FileNotFoundError, IsADirectoryError, PermissionError):
                if name:
                    store.get_file(root, str(copy))
            if copy.is_file() and not copy.stat().st_size:  # some tools mark a folder so
                copy.unlink()
            others = {_key(other) for other in skip if other.scheme == url.scheme} - {root}
            for key in () if copy.is_file() else remote.objects(store, root).keys() - others:
                file = copy / key.removeprefix(root).lstrip("/")
                file.parent.mkdir(parents=True, exist_ok=True)
                store.get_file(key, str(file))
        if not copy.exists():
            raise InputError(f"{url} does not exist. Check the bucket and the path.")
        yield copy


def _key(url: Url) -> str:
    return remote.filesystem(url.split_fragment()[0])[1]
