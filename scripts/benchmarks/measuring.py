"""The time and peak memory of a command, in a process of its own and with an empty cache."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import m5lgb
from m5lgb.reporting.terminal import say


@dataclass(frozen=True)
class Measured:
    folder: Path
    seconds: float
    gib: float

    @property
    def printed(self) -> dict[str, float]:
        """The JSON on the last line of its output."""
        return json.loads((self.folder / "log").read_text().splitlines()[-1])


def measure(folder: Path, *arguments: str | Path, **variables: str) -> Measured:
    """Runs Python in `folder`, unless that already holds a finished measurement."""
    if not (file := folder / "cost.json").exists():
        say(f"Running {folder.name}")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        compileall.compile_dir(m5lgb.__path__[0], quiet=1)  # as pip does when it installs a wheel
        file.write_text(json.dumps(_cost(folder, [sys.executable, *arguments], variables)))
    return Measured(folder, **json.loads(file.read_text()))


def _cost(folder: Path, command: list[str | Path], variables: dict[str, str]) -> dict[str, float]:
    environment = os.environ | {"M5LGB_CACHE": str(folder / "cache")} | variables
    start = time.perf_counter()
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{folder.name} failed:\n{(folder / 'log').read_text()[-2000:]}")
    gib = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return {"seconds": time.perf_counter() - start, "gib": gib}


def costs(run: Measured, baseline: Measured) -> list[str]:
    seconds = [f"{run.seconds:,.0f}", f"{run.seconds / baseline.seconds:.3f}"]
    return [*seconds, f"{run.gib:.2f}"]
