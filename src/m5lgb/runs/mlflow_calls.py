"""MLflow's settings while m5lgb calls it. The caller's own are back afterwards."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from threading import RLock

from m5lgb.execution.cores import environment

_FORCED = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_UV_AUTO_DETECT": "false",  # or a uv.lock nearby would replace a model's requirements
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
# Unless the caller has chosen. MLflow's defaults wait for minutes on a store that is down.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
# Threads share the environment, and two cannot import MLflow's modules at once.
_one_thread = RLock()


def import_mlflow(*modules: str) -> None:
    """Import MLflow and these modules of it. That takes seconds, so it is done only when needed."""
    with _one_thread, _forced():
        for name in ("mlflow", *modules):
            import_module(name)


@contextmanager
def calling_mlflow() -> Iterator[None]:
    import_mlflow()
    with _one_thread, _forced(), environment(_IMPATIENT), quietly():
        yield


@contextmanager
def _forced() -> Iterator[None]:
    before = {name: os.environ.pop(name) for name in _FORCED if name in os.environ}
    try:
        with environment(_FORCED):
            yield
    finally:
        os.environ.update(before)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide MLflow's notes, and leave the environment alone, which other threads may read."""
    with _one_thread:
        logger = logging.getLogger("mlflow")
        level = logger.level
        if level == logging.INFO and "MLFLOW_LOGGING_LEVEL" not in os.environ:  # MLflow's default
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            logger.setLevel(level)
