"""The command `review`."""

from m5lgb.cli.command import Call
from m5lgb.cli.outputs import announced, show_review
from m5lgb.engines.choice import EngineSettings
from m5lgb.jobs import reviewing
from m5lgb.jobs.predicting import data_settings, require_sales_file
from m5lgb.jobs.reviewing import ReviewJob
from m5lgb.jobs.workspace import Workspace
from m5lgb.reporting.terminal import say
from m5lgb.runs.tracking import Tracker


def perform(call: Call) -> None:
    job = ReviewJob.parse(call.values)
    tracker = Tracker(job.tracking)
    run = tracker.find(job.run)
    # With no data.path=, the run's own file may have grown since.
    settings = data_settings(run, {"until": None, "future": None} | job.data)
    require_sales_file(run, settings)
    with Workspace(EngineSettings(), run.path) as workspace:
        newer, _ = announced(
            lambda: workspace.read(settings, run.outline.horizon, earlier=run.outline), plans=False
        )
        reviewing.review_run(run, newer, tracker)
    show_review(run)
    say(f"Report: {run.path / 'report.html'}")
