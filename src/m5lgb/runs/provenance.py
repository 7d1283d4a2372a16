"""What is needed to repeat a run, besides its settings: the user's code, and its git commit."""

import subprocess
from contextlib import suppress
from pathlib import Path

from m5lgb.data.storage import atomic
from m5lgb.execution.own_code import OwnCode
from m5lgb.settings import Settings

CODE = "code"
_GIT_SECONDS = 10  # a slow network drive must not hold up a run
# The commit's whole hash and never a tag's name, with -dirty if tracked files have changed.
_DESCRIBE = ("git", "describe", "--always", "--dirty", "--abbrev=64", "--exclude=*")


def git_state() -> dict[str, object] | None:
    """Return the commit of the working folder, and whether it has been edited since."""
    with suppress(OSError, subprocess.SubprocessError):  # there is no git, or no commit
        said = subprocess.run(_DESCRIBE, capture_output=True, check=True, timeout=_GIT_SECONDS)
        commit, _, dirty = said.stdout.decode().strip().partition("-")
        return {"commit": commit, "dirty": bool(dirty)}
    return None


def copy_own_code(settings: Settings, folder: Path) -> None:
    """Copy the modules of the user's steps and features into a run folder. None is ever imported.

    The calling script is left out: it cannot be given to --import, and may hold a password.
    """
    for module, file in OwnCode(settings).files.items():
        if module != "__main__":
            place = folder.joinpath(CODE, *module.split("."))
            is_package = file.name == "__init__.py"
            with atomic(place / file.name if is_package else place.with_suffix(".py")) as scratch:
                scratch.write_bytes(file.read_bytes())
