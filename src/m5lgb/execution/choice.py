"""Where tasks run: in this process, or on a Dask cluster."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from pydantic import PositiveInt

from m5lgb.data.storage import Tree
from m5lgb.errors import InputError, TransientError, raise_unchained
from m5lgb.execution.cluster import check_cluster
from m5lgb.execution.cores import at_most, cores
from m5lgb.execution.local import Engine, LocalEngine, Task, in_flight
from m5lgb.locations import Address, for_driver, without_secrets
from m5lgb.settings import Settings

_PATIENCE = 15  # seconds for a scheduler to answer


class EngineSettings(Settings):
    kind: Literal["local", "dask"] = "local"
    workers: PositiveInt | None = None  # tasks at once, or a new cluster's processes
    address: Address | None = None  # an existing cluster's scheduler
    threads: PositiveInt | None = None  # in all, or on a cluster for each task


@dataclass(frozen=True)
class DaskEngine:
    client: Any
    threads: int

    def run(self, tasks: Iterable[tuple[str, Task]], count: int) -> Iterator[tuple[str, Tree]]:
        from m5lgb.execution.parcels import packed  # which needs Dask's extra

        slots = max(1, sum(self.client.nthreads().values()))
        executor = self.client.get_executor(pure=False)

        def submit(task: Task) -> Future[Tree]:
            # The data travels inside the task, so the scheduler can rerun it if a worker dies.
            return executor.submit(_call, _Opaque(packed(task)), self.threads)  # type: ignore[no-any-return]

        from distributed import KilledWorker

        try:
            yield from in_flight(tasks, slots + 1, submit)
        except KilledWorker:
            raise MemoryError(
                "A task ended every Dask worker that ran it, most likely for want of memory"
            ) from None


def sees(engine: Engine, *paths: Path) -> bool:
    """Return whether every worker finds these files, as on a shared disk."""
    if not isinstance(engine, DaskEngine):
        return True
    places = [str(path.absolute()) for path in paths]
    return all(all(engine.client.run(os.path.exists, place).values()) for place in places)


class _Opaque:
    """A task that Dask cannot search for futures, as it would any dataclass."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _call(opaque: _Opaque, threads: int) -> Tree:
    return opaque.task(threads)


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator[Engine]:
    if settings.kind == "local":
        if settings.address:
            raise InputError("engine.address is for a cluster. Add engine=dask.")
        with at_most(settings.threads):
            yield LocalEngine(settings.workers)
        return
    if find_spec("distributed") is None:
        raise InputError('engine=dask needs its extra. Install it with: pip install ".[dask]"')
    workers = settings.workers or min(cores(), 4)
    with ExitStack() as stack:
        client = _connect(stack, settings.address, workers)
        if settings.address:
            check_cluster(client)
        threads = 1 if settings.address else max(1, cores() // workers)
        yield DaskEngine(client, settings.threads or threads)


def _connect(stack: ExitStack, address: str | None, workers: int) -> Any:
    import dask
    import distributed as dd

    # A pool's data is meant to travel with its task, so that size is no mistake to warn of.
    stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
    cluster: Any = (address and for_driver(address)) or stack.enter_context(
        dd.LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        )
    )
    try:
        return stack.enter_context(dd.Client(cluster, timeout=_PATIENCE, set_as_default=False))  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        kind = TransientError if isinstance(error, OSError) else InputError  # or it is no address
        reason = without_secrets(str(error))
        raise_unchained(kind(f"No Dask scheduler answers at engine.address={address}: {reason}"))
