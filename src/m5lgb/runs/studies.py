"""A study's folder: the record of what it depends on, and its best recipe."""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from m5lgb.data import storage
from m5lgb.errors import InputError
from m5lgb.runs import formats
from m5lgb.runs.writing import differences, slug

log = logging.getLogger(__name__)

BEST = "best.yaml"
TRIALS = "trials.csv"
PAGE = "study.html"
_RELEASE_DEPENDENT = ("model", "data", "own_code", "holdout")
_RECORD = "study"
_HEAD = "# @package _global_\n# Trial {}: {} over the study's folds. Format {}.\n"
_ANY_HEAD = re.compile(r"# @package _global_\n# Trial (\d+): .* study's folds\.(?: Format (\d+))?")


def default_folder(name: str, identity: Mapping[str, Any]) -> Path:
    """Return a folder that is named by its content, so that the same command finds it again."""
    stem = f"tune-{slug(name)}"
    folder = Path("runs", f"{stem}-{storage.digest(identity)[:8]}")
    for record in [] if folder.exists() else sorted(folder.parent.glob(f"{stem}-*/{_RECORD}")):
        with suppress(InputError):  # another study's damage is not this one's problem
            begun = storage.load(record)
            # A record that does not say what it held out is found whatever is held out now.
            same = {**identity, "holdout": identity["holdout"] if "holdout" in begun else None}
            if not differences(begun, formats.require_known(begun, record), same):
                return record.parent
    return folder


def begin(folder: Path, identity: Mapping[str, Any]) -> None:
    """Record what a new study depends on, or check that the one in the folder has the same."""
    if (folder / _RECORD).is_dir():
        record = storage.load(folder / _RECORD)
        if formats.require_known(record, folder) != formats.FORMAT:
            # It gains no trial. That release's recipes and reading may both have changed since.
            log.info("Another version of m5lgb made this study. %s has its recipe and data.", BEST)
            record = {
                name: value for name, value in record.items() if name not in _RELEASE_DEPENDENT
            }
            identity = {name: identity[name] for name in identity if name not in _RELEASE_DEPENDENT}
        if changed := differences(record, record["format"], identity):
            raise InputError(
                f"The study in {folder} has other settings or data: {'; '.join(changed[:4])}. "
                "Repeat its command to resume it, or choose another output=."
            )
    elif any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(f"{folder} holds other files. Give a new or empty folder as output=.")
    else:
        storage.save({**identity, "format": formats.FORMAT}, folder / _RECORD)


def require_resumable(folder: Path) -> None:
    """Refuse a study whose trials could not be compared with new ones."""
    advice = f"start a new study with another output=. {folder / BEST} can still be trained"
    formats.require_todays(storage.load(folder / _RECORD)["format"], folder, advice)


def write_best(folder: Path, trial: int, score: str, experiment: Mapping[str, Any]) -> None:
    """Write a trial's experiment file, unless the one that is there is of that trial."""
    head = _head(folder / BEST)
    if head and int(head[1]) == trial:
        return
    require_resumable(folder)
    text = yaml.safe_dump(experiment, sort_keys=False, allow_unicode=True, default_flow_style=None)
    with storage.atomic(folder / BEST) as scratch:
        escaped = text.replace("${", "\\${")
        scratch.write_text(_HEAD.format(trial, score, formats.FORMAT) + escaped, encoding="utf-8")


def read_best(path: Path) -> dict[str, Any] | None:
    """Return the experiment that a study wrote, or None if the file is not one."""
    if not (head := _head(path)):
        return None
    experiment = dict(yaml.safe_load(path.read_text(encoding="utf-8")))
    format = formats.require_known({"format": int(head[2] or formats.UNMARKED)}, path)
    return experiment | {"model": formats.upgrade_recipe(experiment.get("model") or {}, format)}


def _head(path: Path) -> re.Match[str] | None:
    text = path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else ""
    return _ANY_HEAD.match(text)
