"""Beginning, resuming and finishing a run folder, with no other command in it."""

import json
import platform
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml
from filelock import Timeout

from m5lgb.data import copies, storage
from m5lgb.errors import BusyError, InputError
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.runs import formats, locks, provenance, run_log
from m5lgb.runs.folder import MANIFEST, Run, fetch

_PACKAGES = ("m5lgb", "lightgbm", "polars", "numpy", "scipy", "scikit-learn")


class AlreadyDoneError(InputError):
    """The folder holds the finished result of this very command."""


def new_folder(name: str) -> Path:
    """Make a fresh folder under runs/, so that no other command takes the same, and return it."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{slug(name)}"
    for attempt in range(1, 10_000):
        with suppress(FileExistsError):
            path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
            path.mkdir(parents=True)
            return path
    raise InputError("No new folder could be made under runs/. Name one with output=.")


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:60] or "run"


@contextmanager
def locked(path: Path, *, wait: bool = False) -> Iterator[None]:
    """Hold a folder against other commands. Without `wait`, one that is held is an error."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder as output=.")
    path.mkdir(parents=True, exist_ok=True)
    lock = locks.lock(path)
    try:
        lock.acquire(timeout=-1 if wait else 0)
    except Timeout:
        raise BusyError(
            f"Another command is writing {copies.address(path)}. Wait, or change output=."
        ) from None
    try:
        fetch(path)
        path.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        with suppress(OSError, InputError):  # the log grows in place, and must hide no other error
            copies.publish(path / run_log.LOG)
        lock.release()


@contextmanager
def writing(
    path: Path, name: str, config: Mapping[str, Any], identity: Mapping[str, Any]
) -> Iterator[Run]:
    """Yield a new run, or an unfinished one with the same `identity`, and finish it on leaving."""
    identity = json.loads(json.dumps(identity))
    with locked(path):
        run = Run(path)
        started = (path / MANIFEST).exists()
        if not started and _holds_files(path):
            raise InputError(
                f"{run.address} holds other files. Give a new or empty folder as output=."
            )
        if started and _has_results(run):
            _check_resumable(run, identity)
        else:
            place = {"place": copies.address(path.resolve())}  # which tells a copy from it
            storage.write_json(_new_manifest(name, identity) | place, path / MANIFEST)
        _remove_partial_files(path)
        with storage.atomic(path / "config.yaml") as scratch:
            text = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
            scratch.write_text(text, encoding="utf-8")
        run_log.write_in(path)
        yield run
        _remove_partial_files(path)  # of workers that were killed
        run.update(status="finished")
        with suppress(OSError):
            copies.remove(path / "work")


def differences(stored: Mapping[str, Any], format: int, identity: Mapping[str, Any]) -> list[str]:
    """Return the settings in which a stored identity differs from another, with both values."""
    before = {name: value for name, value in stored.items() if name not in ("format", "m5lgb")}
    if "model" in before:
        before["model"] = recipe_from(formats.upgrade_recipe(before["model"], format)).plain()
    return list(_changes(before, dict(identity)))


def _changes(before: Any, now: Any, where: str = "") -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            yield from _changes(before.get(key), now.get(key), f"{where}.{key}" if where else key)
    elif before != now:
        yield f"{where} ({str(before)[:60]} against {str(now)[:60]})"


def _holds_files(folder: Path) -> bool:
    if copies.mirror_of(folder):
        return copies.exists(folder)
    return any(not entry.name.startswith(".") for entry in folder.iterdir())


def _has_results(run: Run) -> bool:
    """Return whether the run saved anything. One that did not must not block a corrected one."""
    saved = {entry.name for entry in run.path.glob("[!.]*")}
    has_saved = bool(saved - {MANIFEST, "config.yaml", run_log.LOG, provenance.CODE})
    return run.manifest["status"] == "finished" or has_saved


def _check_resumable(run: Run, identity: Mapping[str, Any]) -> None:
    format = run.manifest["format"]
    changed = differences(run.manifest["identity"], format, identity)
    if run.manifest["status"] == "finished":
        kind = InputError if changed else AlreadyDoneError
        raise kind(f"{run.address} holds a finished run. Choose another output=, or delete it.")
    formats.require_todays(format, run.address, "delete the folder to start afresh")
    if changed:
        raise InputError(
            f"{run.address} was started with other settings or data: {'; '.join(changed[:4])}. "
            "Repeat the first command to resume it, or choose another output=."
        )


def _new_manifest(name: str, identity: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "format": formats.FORMAT,
        "status": "running",
        "name": name,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "packages": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "git": provenance.git_state(),
        "identity": identity,
    }


def _remove_partial_files(path: Path) -> None:
    for partial in [file for depth in range(3) for file in path.glob("*/" * depth + ".partial-*")]:
        if partial.is_dir():
            shutil.rmtree(partial)
        partial.unlink(missing_ok=True)
