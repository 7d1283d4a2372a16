"""The time and peak memory of a command, in a process of its own and with an empty cache."""

import compileall
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import m5lgb
from m5lgb.ui.terminal import say

_COST = "cost.json"


@dataclass(frozen=True)
class Measured:
    folder: Path
    seconds: float
    gib: float

    @property
    def printed(self) -> dict[str, float]:
        """The JSON on the last line of its output."""
        return json.loads((self.folder / "log").read_text().splitlines()[-1])


def measure(
    folder: Path, *arguments: str | Path, cwd: Path | None = None, **variables: str
) -> Measured:
    """Run Python in `cwd` or `folder`, unless the folder holds a finished measurement."""
    if not (file := folder / _COST).exists():
        say(f"Running {folder.name}")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        compileall.compile_dir(m5lgb.__path__[0], quiet=1)  # as pip does when it installs a wheel
        _run(folder, cwd or folder, [sys.executable, *arguments], variables)
    return Measured(folder, **json.loads(file.read_text()))


def _run(folder: Path, cwd: Path, command: list[str | Path], variables: dict[str, str]) -> None:
    environment = os.environ | {"M5LGB_CACHE": str(folder / "cache")} | variables
    timed = [sys.executable, Path(__file__).with_name("stopwatch.py"), folder / _COST, *command]
    with (folder / "log").open("w") as log:
        if subprocess.call(timed, cwd=cwd, env=environment, stdout=log, stderr=log):
            sys.exit(f"{folder.name} failed:\n{(folder / 'log').read_text()[-2000:]}")


def costs(run: Measured, baseline: Measured) -> list[str]:
    seconds = [f"{run.seconds:,.0f}", f"{run.seconds / baseline.seconds:.3f}"]
    return [*seconds, f"{run.gib:.2f}"]
