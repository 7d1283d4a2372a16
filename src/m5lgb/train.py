"""Backtest a recipe, fit it on all the data, forecast, and log the run to MLflow."""

from collections.abc import Sequence

from m5lgb.cli.command import Call, execute
from m5lgb.cli.outputs import publish, read_data
from m5lgb.jobs.training import TrainJob, train
from m5lgb.reporting.run_page import write_report
from m5lgb.reporting.terminal import Display, say
from m5lgb.runs.format_1 import as_read_in_format_1, begun_in_format_1


def _run(call: Call) -> None:
    job = TrainJob.parse(call.values)
    panel, seconds = read_data(job.data, job.horizon)
    if job.output and begun_in_format_1(job.output):
        job, panel = TrainJob.parse(call.in_format_1("train").values), as_read_in_format_1(panel)
    job = job.resuming(call.arguments.overrides)
    with job.recording(call.name, panel, job.identity(panel)) as recording, Display() as display:
        say(f"Writing {recording.run.path}")
        recording.seconds["read"] = seconds
        train(job, recording, display)
        write_report(recording.run)
    publish(recording.run, job.tracking, "train")


def main(argv: Sequence[str] | None = None) -> int:
    return execute("train", __doc__, _run, argv)


if __name__ == "__main__":
    raise SystemExit(main())
