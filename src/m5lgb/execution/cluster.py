"""What a user's Dask cluster must have before it is given work."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from m5lgb.errors import InputError

log = logging.getLogger(__name__)


def check_cluster(client: Any) -> None:
    """Refuse a cluster that runs other code, which would silently give another forecast."""
    probe = _probe()
    _require_same({"scheduler": client.run_on_scheduler(probe)}, probe())
    if not client.nthreads():
        log.warning("The Dask cluster has no workers. Waiting for one; Ctrl-C stops.")
        # An adaptive cluster starts a worker only for a task that waits.
        waiting = client.submit(probe, pure=False)
        client.wait_for_workers(1)
        waiting.cancel()
    _require_same({f"worker {name}": digest for name, digest in client.run(probe).items()}, probe())


def _probe() -> Callable[[], str | None]:
    """Return a local function, which travels by value and so runs where m5lgb is missing too."""

    def source_digest() -> str | None:
        import hashlib
        from importlib.util import find_spec
        from pathlib import Path

        if (spec := find_spec("m5lgb")) is None or spec.origin is None:
            return None
        files = (f for f in Path(spec.origin).parent.rglob("*.py") if f.name != "__init__.py")
        texts = sorted(file.read_text(encoding="utf-8") for file in files)
        return hashlib.sha256("".join(texts).encode()).hexdigest()

    return source_digest


def _require_same(digests: Mapping[str, str | None], expected: str | None) -> None:
    for name, digest in digests.items():
        if digest != expected:
            has = "another version of m5lgb" if digest else "no m5lgb"
            raise InputError(f"The Dask {name} has {has}. Install this one there, and restart it.")
