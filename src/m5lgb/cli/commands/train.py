"""The command `train`."""

from m5lgb.cli.command import Call
from m5lgb.cli.outputs import announce, announced
from m5lgb.jobs import training
from m5lgb.jobs.training import TrainJob
from m5lgb.jobs.workspace import Workspace
from m5lgb.reporting.terminal import Display
from m5lgb.runs.tracking import Tracker


def perform(call: Call) -> None:
    job = TrainJob.parse(call.values)
    job.require_shardable()
    with Workspace(job.engine, job.output) as workspace:
        with Tracker(job.tracking).warming_up():
            sales, seconds = announced(lambda: workspace.read(job.data, job.horizon, job.obstacle))
        with Display() as display:
            run = training.train(job, sales, call.name, display, seconds, workspace)
    announce(run, job.tracking)
