"""Writing the manual's sample files."""

from pathlib import Path

from m5lgb.commands.job import Listener
from m5lgb.data.copies import LocalPath
from m5lgb.data.storage import atomic
from m5lgb.errors import InputError
from m5lgb.reading.samples import sample_files
from m5lgb.settings import Settings
from m5lgb.ui.terminal import say


class DemoJob(Settings):
    output: LocalPath = Path("demo")


def run(job: DemoJob, listener: Listener) -> list[str]:
    """Return the names of the files that were written."""
    folder, files = job.output, sample_files()
    for name, content in files.items():
        if (path := folder / name).exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists, and would be lost. Give another folder as output=.")
    for name, content in files.items():
        with atomic(folder / name) as scratch:
            scratch.write_bytes(content)
    return list(files)


def summarize(job: DemoJob, names: list[str]) -> None:
    say(f"Wrote SYNTHETIC sample files to {job.output}: {', '.join(names)}")
