"""The clone's own environment, .venv, made from the versions in constraints.txt."""

import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

ON_FLOORS = "--floors" in sys.argv
ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / os.environ.get("M5LGB_VENV", ".venv-floors" if ON_FLOORS else ".venv")
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def prepare(*extras: str) -> Path:
    """The environment's Python. pip runs only when the extras or the pins are new to it.

    M5LGB_EXTRAS names further extras, such as neural, and M5LGB_VENV another folder, as for another
    Python.
    """
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before anything can check it)
        sys.exit(f"m5lgb needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    extras = (*extras, *os.environ.get("M5LGB_EXTRAS", "").replace(",", " ").split())
    pins = b"".join((ROOT / name).read_bytes() for name in ("constraints.txt", "pyproject.toml"))
    key = hashlib.sha256(pins + bytes(ROOT)).hexdigest()
    stamps = [VENV / f"installed-{extra}" for extra in ("dask", "stats", *extras)]
    if not all(stamp.is_file() and stamp.read_text() == key for stamp in stamps):
        _install(["dask", "stats", *extras])
        for stamp in stamps:
            stamp.write_text(key)
    return BIN / "python"


def hand_over(*command: "str | Path") -> None:
    """Become the command, so that signals and the exit status are its own."""
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], [str(word) for word in command])


def _install(extras: "list[str]") -> None:
    print(f"Installing into {VENV}. This takes a few minutes, once.", file=sys.stderr)
    pip = [BIN / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pins = _floors() if ON_FLOORS else ROOT / "constraints.txt"
    project = ["--constraint", pins, "--editable", f".[{','.join(extras)}]"]
    for command in ([sys.executable, "-m", "venv", VENV], [*pip, *project]):
        if subprocess.call(command, cwd=ROOT):
            sys.exit(f"The installation failed; see above. Delete {VENV.name} to start afresh.")


def _floors() -> Path:
    """Return a file that pins each dependency to the least version that pyproject.toml allows."""
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8").partition("[project]")[2]
    floors = re.findall(r'"([\w-]+)(?:\[\w+\])?>=([\w.]+)', text)
    VENV.mkdir(exist_ok=True)
    (path := VENV / "floors.txt").write_text("".join(f"{n}=={v}\n" for n, v in floors))
    return path
