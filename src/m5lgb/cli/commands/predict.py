"""The command `predict`."""

from m5lgb.cli.command import Call
from m5lgb.cli.outputs import announce, announced
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.jobs import predicting
from m5lgb.jobs.predicting import (
    PredictJob,
    data_settings,
    with_plans,
)
from m5lgb.jobs.workspace import Workspace
from m5lgb.reading.source import DataSettings
from m5lgb.reporting.terminal import Display
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import Tracker


def perform(call: Call) -> None:
    job = PredictJob.parse(call.values)
    tracker = Tracker(job.tracking)
    source = tracker.find(job.run)
    settings = data_settings(source, job.data)
    with Workspace(job.engine, job.output) as workspace:
        with tracker.warming_up():
            sales, seconds = announced(lambda: _sales(job, source, settings, workspace))
        with Display() as display:
            run = predicting.predict(
                job, source, sales, settings, display, None, seconds, workspace
            )
    announce(run, job.tracking)


def _sales(
    job: PredictJob, source: Run, settings: DataSettings, workspace: Workspace
) -> Panel | ShardedPanel:
    only_plans = job.data.keys() <= {"future", *predicting.OF_PLANS} and "future" in job.data
    if not job.data or (only_plans and not predicting.drops_plans(job.data)):
        plans = settings.future if job.data else None
        return with_plans(source, plans, settings, workspace)
    return predicting.read_for(source, settings, workspace)
