"""The workers and the scratch folder of a command whose sales may turn out to need shards."""

import platform
import shutil
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from filelock import FileLock

from m5lgb.data import copies
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError
from m5lgb.execution.choice import EngineSettings, open_engine, sees
from m5lgb.execution.cores import at_most, cores
from m5lgb.execution.local import Engine, LocalEngine, in_order
from m5lgb.pipeline.surveying import require_shardable
from m5lgb.reading.cells.parts import Workers
from m5lgb.reading.source import DataSettings, read_any

_UNSHARED = (
    "Shards need the run's folder on a disk that every worker sees, at the same path, "
    "or in a bucket."
)
_SCRATCH, _LOCK, _OWNER = ".m5lgb-", ".lock", ".owner"
_SHARDS_AT_ONCE = 2  # on one machine. Each takes about 1.5 GiB.


def _remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders of killed commands, whose locks went with them.

    Only this machine's are judged, since a lock on a shared disk may not show on another.
    """
    for owner in parent.glob(f"{_SCRATCH}*/{_OWNER}"):
        with suppress(OSError, NotImplementedError):  # it is in use, or is another user's
            if owner.read_text(encoding="utf-8") == platform.node():
                with FileLock(owner.with_name(_LOCK), timeout=0):
                    pass
                shutil.rmtree(owner.parent)


class Workspace:
    """Workers and a scratch folder beside the run's. Neither is made until it is needed."""

    def __init__(self, engine: EngineSettings, output: Path | None) -> None:
        self._settings, self._stack, self._scratch = engine, ExitStack(), ExitStack()
        self._folder: Path | None = None
        self._in_bucket = bool(output and copies.mirror_of(output))
        self._beside = output.expanduser().absolute().parent if output else Path("runs").absolute()

    def __enter__(self) -> Self:
        if self._settings.kind == "local":
            self._stack.enter_context(at_most(self._settings.threads))
        _remove_abandoned(self._beside)
        return self

    def __exit__(self, *error: object) -> None:
        with self._scratch:
            self._stack.close()

    @property
    def folder(self) -> Path:
        if self._folder is None or not self._folder.is_dir():
            self._folder = self._new_folder()
        return self._folder

    def _new_folder(self) -> Path:
        try:
            self._beside.mkdir(parents=True, exist_ok=True)
            scratch = TemporaryDirectory(prefix=_SCRATCH, dir=self._beside)
        except OSError:  # as when only the run's own folder may be written
            scratch = TemporaryDirectory(prefix="m5lgb-")
        folder = Path(self._scratch.enter_context(scratch))
        with suppress(OSError, NotImplementedError):  # a disk without locks
            self._scratch.enter_context(FileLock(folder / _LOCK))
            (folder / _OWNER).write_text(platform.node(), encoding="utf-8")
        return folder

    @cached_property
    def _engine(self) -> Engine:
        return self._stack.enter_context(open_engine(self._settings))

    def engine_for(self, sales: Panel | ShardedPanel | None = None) -> Engine:
        """Return the engine.

        It runs fewer tasks at once for shards and the blocks of a big table.
        """
        if isinstance(sales, Panel) or self._engine != LocalEngine():
            return self._engine
        return LocalEngine(min(cores(), _SHARDS_AT_ONCE))

    def workers(self, *files: Path) -> Workers:
        """Return the engine's workers if they see the folder and these files, or else none."""
        if sees(self._engine, self.folder, *files):
            return Workers(self.folder, partial(in_order, self.engine_for()))
        return Workers(self.folder)

    def read(
        self,
        settings: DataSettings,
        horizon: int | None,
        why_not_sharded: str | None = None,
        earlier: Panel | None = None,
        history: Panel | ShardedPanel | None = None,
    ) -> Panel | ShardedPanel:
        """Read the sales, as shards if they are large and `why_not_sharded` is None."""
        files = [settings.path.expanduser()] if isinstance(settings.path, Path) else []
        sales = read_any(
            settings,
            horizon,
            lambda: self.workers(*files),
            lambda: why_not_sharded or self.why_workers_cannot_shard(),
            earlier,
            history,
        )
        if isinstance(sales, Panel):  # the pieces of its table are done with
            self._scratch.close()
        return sales

    def ready(self, sales: Panel | ShardedPanel, shards: int | None = None) -> Panel | ShardedPanel:
        """Return the sales, split into `shards` if that is asked for, and check any shards."""
        if isinstance(sales, Panel) and shards and shards > 1:
            sales = ShardedPanel.split(sales, shards, self.folder / "split")
        if isinstance(sales, ShardedPanel):
            require_shardable(sales)
            if reason := self.why_workers_cannot_shard():
                raise InputError(f"{reason} Change output=, or use engine=local.")
        return sales

    def why_workers_cannot_shard(self) -> str | None:
        """Return why these workers cannot take shards, or None if they can."""
        return None if self._in_bucket or sees(self._engine, self.folder) else _UNSHARED
