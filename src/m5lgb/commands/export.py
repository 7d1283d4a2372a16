"""Writing a plan's forecast and orders to a database or a folder."""

from m5lgb.commands.job import Listener, PlanJob
from m5lgb.locations import Location
from m5lgb.runs import delivery
from m5lgb.runs.folder import Run
from m5lgb.ui.terminal import say


class ExportJob(PlanJob):
    to: Location


def run(job: ExportJob, listener: Listener) -> tuple[Run, dict[str, int]]:
    """Return the run that was exported, and the number of rows in each table."""
    state = job.current()
    return state.run, delivery.export(state, job.to)


def summarize(job: ExportJob, result: tuple[Run, dict[str, int]]) -> None:
    exported, heights = result
    for table, rows in heights.items():
        say(f"Rows of {table}: {rows:,}")
    say(f"Exported {exported.address} as run {exported.stamp} to {job.to}")
