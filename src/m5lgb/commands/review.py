"""Comparing a run's forecast with the sales that have come in since."""

from typing import Any

from m5lgb.commands.job import Listener, RunJob, open_run
from m5lgb.commands.newer_sales import data_settings, require_sales_file
from m5lgb.commands.summaries import show_review
from m5lgb.commands.workspace import Workspace
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.execution.choice import EngineSettings
from m5lgb.planning.review import Review
from m5lgb.runs import run_log
from m5lgb.runs.folder import Run
from m5lgb.runs.reviewing import review_run
from m5lgb.runs.tracking import Tracker, TrackingSettings
from m5lgb.ui.report.run_page import write_report
from m5lgb.ui.terminal import say


class ReviewJob(RunJob):
    data: dict[str, Any] = {}  # changes to the run's own data settings


def run(job: ReviewJob, listener: Listener, sales: Panel | None = None) -> Run:
    """Return the run, with its review. The newer sales are given, or else are the settings'."""
    reviewed = open_run(job.run, job.tracking)
    run_log.write_in(reviewed.path)
    if sales is not None:
        review_and_report(reviewed, sales, job.tracking)
        return reviewed
    # With no data.path=, the run's own file may have grown since.
    settings = data_settings(reviewed, {"until": None, "future": None} | job.data)
    require_sales_file(reviewed, settings)
    with Workspace(EngineSettings(), reviewed.path) as workspace:
        newer = workspace.read(settings, reviewed.outline.horizon, earlier=reviewed.outline)
        listener.has_read(newer, with_plans=False)
        review_and_report(reviewed, newer, job.tracking)
    return reviewed


def summarize(job: ReviewJob, reviewed: Run) -> None:
    show_review(reviewed)
    say(f"Report: {reviewed.path / 'report.html'}")


def review_and_report(run: Run, sales: Panel | ShardedPanel, tracking: TrackingSettings) -> Review:
    """Return the review, which goes into the run's folder, its report and its MLflow run."""
    review = review_run(run, sales)
    write_report(run)
    Tracker(tracking).refresh(run, "review.json", "exceptions.csv", "report.html")
    return review
