"""The clone's own environment, .venv, made from the versions in constraints.txt."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def prepare(*extras: str) -> Path:
    """The environment's Python. pip runs only when the extras or the pins are new to it.

    M5LGB_EXTRAS names further extras, such as neural.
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
    project = ["--constraint", "constraints.txt", "--editable", f".[{','.join(extras)}]"]
    for command in ([sys.executable, "-m", "venv", VENV], [*pip, *project]):
        if subprocess.call(command, cwd=ROOT):
            sys.exit("The installation failed; see above. Delete .venv to start afresh.")
