"""The workers and the scratch folder of a command whose sales may turn out to need shards."""

from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from m5lgb.data.chain import Chain
from m5lgb.data.chain_source import read_any
from m5lgb.data.panel import Panel
from m5lgb.data.source import DataSettings
from m5lgb.data.tables.parts import Workers
from m5lgb.engines.choice import EngineSettings, open_engine, sees
from m5lgb.engines.local import Engine, cores, in_order

_UNSHARED = "Shards need the run's folder on a disk that every worker sees, at the same path."
_SHARDS_AT_ONCE = 2  # on one machine. Each takes about 1.5 GiB.


def for_shards(settings: EngineSettings) -> EngineSettings:
    if settings.kind != "local" or settings.workers:
        return settings
    return settings.replace(workers=min(cores(), _SHARDS_AT_ONCE))


class Workshop:
    """Nothing is started or made until it is needed. The folder lies beside the run's."""

    def __init__(self, engine: EngineSettings, output: Path | None) -> None:
        self._settings, self._stack = for_shards(engine), ExitStack()
        self._beside = output.expanduser().absolute().parent if output else Path("runs").absolute()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @cached_property
    def folder(self) -> Path:
        try:
            self._beside.mkdir(parents=True, exist_ok=True)
            scratch = TemporaryDirectory(prefix=".m5lgb-", dir=self._beside)
        except OSError:  # as when only the run's own folder may be written
            scratch = TemporaryDirectory(prefix="m5lgb-")
        return Path(self._stack.enter_context(scratch))

    @cached_property
    def engine(self) -> Engine:
        return self._stack.enter_context(open_engine(self._settings))

    def workers(self, *files: Path) -> Workers:
        """The engine's, if they see the folder and those files. If not, the command works alone."""
        if sees(self.engine, self.folder, *files):
            return Workers(self.folder, partial(in_order, self.engine))
        return Workers(self.folder)

    def read(
        self, settings: DataSettings, horizon: int | None, obstacle: str | None = None
    ) -> Panel | Chain:
        """Large sales as a chain, unless there is an `obstacle` to that."""
        files = [settings.path.expanduser()] if settings.path else []
        sales = read_any(
            settings, horizon, lambda: self.workers(*files), lambda: obstacle or self.unshared()
        )
        if isinstance(sales, Panel):  # whose job starts an engine of its own
            self._stack.close()
            for name in ("folder", "engine"):
                vars(self).pop(name, None)
        return sales

    def unshared(self) -> str | None:
        """Why these workers cannot take shards, if they cannot."""
        return None if sees(self.engine, self.folder) else _UNSHARED
