"""Writing a run's report again."""

from pathlib import Path

from m5lgb.commands.job import Listener, RunJob, open_run
from m5lgb.runs.tracking import Tracker
from m5lgb.runs.writing import locked
from m5lgb.ui.report.run_page import write_report
from m5lgb.ui.terminal import say


class ReportJob(RunJob):
    pass


def run(job: ReportJob, listener: Listener) -> Path:
    """Return the report's path."""
    reported = open_run(job.run, job.tracking)
    with locked(reported.path):
        path = write_report(reported)
    Tracker(job.tracking).refresh(reported, path.name)
    return path


def summarize(job: ReportJob, path: Path) -> None:
    say(f"Report: {path}")
