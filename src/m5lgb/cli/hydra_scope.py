"""Hydra for m5lgb's own settings, beside any Hydra application that calls m5lgb."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from threading import Lock
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.types import RunMode
from hydra.version import VersionBase, setbase
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer

_BUDGETS = ("fast", "published")
_one_thread = Lock()


def _by_budget(*values: Any, _root_: DictConfig) -> Any:
    """Resolve `${budget:150,3000}` to 150 at budget=fast, and to 3000 at budget=published."""
    return values[_BUDGETS.index(_root_.budget.name)]


def _inclusive_range(first: int, last: int, step: int = 1) -> list[int]:
    """Resolve `${range:7,28,7}` to [7, 14, 21, 28]."""
    return list(range(first, last + 1, step))


@contextmanager
def own_hydra(now: datetime) -> Iterator[None]:
    """Install m5lgb's resolvers, stored configs and version base, then restore the caller's."""
    ours: dict[str, Any] = {"budget": _by_budget, "range": _inclusive_range}
    ours["now"] = lambda pattern: now.strftime(pattern)
    with _one_thread:
        create_config_search_path(None)  # Hydra's plugins store their configs at its first call
        store, version = ConfigStore.instance(), VersionBase.instance()
        theirs = (BaseContainer._resolvers, store.repo, version.version_base)
        try:
            BaseContainer._resolvers = dict(BaseContainer._resolvers)
            for name, resolver in ours.items():
                OmegaConf.register_new_resolver(name, resolver, replace=True)
            store.repo = {name: store.repo[name] for name in ("hydra", "_dummy_empty_config_.yaml")}
            setbase("1.3")
            yield
        finally:
            BaseContainer._resolvers, store.repo, version.version_base = theirs


def load(command: str, overrides: list[str]) -> dict[str, Any]:
    """Return a command's settings, unresolved. `hydra.compose` would need the one GlobalHydra."""
    loader = ConfigLoaderImpl(create_config_search_path("pkg://m5lgb.conf"))
    config = loader.load_configuration(command, overrides, RunMode.RUN, from_shell=False)
    values: Any = OmegaConf.to_container(config)
    del values["hydra"]
    return dict(values)
