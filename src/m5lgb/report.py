"""Write a run's report.html."""

from collections.abc import Sequence

from m5lgb import flows
from m5lgb.cli.command import Call, execute
from m5lgb.reporting.terminal import say
from m5lgb.runs.tracking import Tracker, TrackingSettings
from m5lgb.settings import Settings


class _ReportJob(Settings):
    run: str
    tracking: TrackingSettings = TrackingSettings()


def _run(call: Call) -> None:
    job = _ReportJob.parse(call.values)
    tracker = Tracker(job.tracking)
    say(f"Report: {flows.report(tracker.find(job.run), tracker)}")


def main(argv: Sequence[str] | None = None) -> int:
    return execute("report", __doc__, _run, argv)


if __name__ == "__main__":
    raise SystemExit(main())
