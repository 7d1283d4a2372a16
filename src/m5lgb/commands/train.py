"""The command `train`."""

from m5lgb import flows
from m5lgb.cli.command import Call
from m5lgb.cli.outputs import announce, read_data
from m5lgb.jobs.training import TrainJob
from m5lgb.reporting.terminal import Display
from m5lgb.runs.format_1 import as_read_in_format_1, begun_in_format_1


def perform(call: Call) -> None:
    job = TrainJob.parse(call.values)
    panel, seconds = read_data(job.data, job.horizon)
    if job.output and begun_in_format_1(job.output):
        job, panel = TrainJob.parse(call.in_format_1("train").values), as_read_in_format_1(panel)
    job = job.resuming(call.arguments.overrides)
    with Display() as display:
        run = flows.train(job, panel, call.name, display, seconds)
    announce(run, job.tracking)
