"""Order quantities from a quantile run, and the service and cost that its folds would have had."""

from collections.abc import Sequence

from m5lgb import flows
from m5lgb.cli.command import Call, execute
from m5lgb.jobs.stocking import StockJob
from m5lgb.reporting.tables import stock_table
from m5lgb.reporting.terminal import say, show
from m5lgb.runs.tracking import Tracker


def _run(call: Call) -> None:
    job = StockJob.parse(call.values)
    run = Tracker(job.tracking).find(job.run)
    result = flows.stock(job, run)
    say(f"{run.name}{' on SYNTHETIC data' if result['synthetic'] else ''}")
    if result["simulation"]:
        show(stock_table(result["simulation"]))
    aim = (
        "at least cost"
        if job.service_level == "cheapest"
        else f"for {job.service_level:.1%} service"
    )
    units = f"{result['units_ordered']:,.0f} units {aim}"
    say(f"Orders: {run.path / 'orders.csv'} ({units})")


def main(argv: Sequence[str] | None = None) -> int:
    return execute("stock", __doc__, _run, argv)


if __name__ == "__main__":
    raise SystemExit(main())
