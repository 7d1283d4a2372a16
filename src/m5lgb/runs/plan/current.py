"""Finding the plan of any run. `current` says what holds now, for all that orders or shows."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from m5lgb.data import copies
from m5lgb.errors import InputError
from m5lgb.planning.review import Review
from m5lgb.runs import formats, pointers
from m5lgb.runs.folder import TRACK_RECORD, Run
from m5lgb.runs.plan.decisions import Decisions
from m5lgb.runs.plan.made_with import made_with
from m5lgb.runs.plan.plan import JOURNAL, Plan, Week

AsOf = date | Literal["this"] | None


@dataclass(frozen=True)
class State:
    """A plan at one of its weeks."""

    plan: Plan
    week: Week
    run: Run

    @property
    def decisions(self) -> Decisions:
        return self.plan.decisions(self.week)

    @property
    def is_newest(self) -> bool:
        return self.week == self.plan.weeks()[-1]


def current(run: Run, as_of: AsOf = None) -> State:
    """Return the plan of any of its runs as it now stands, or as it stood in an earlier week."""
    plan = plan_of(run, or_alone=as_of == "this")
    week = week_as_of(plan, as_of, run)
    return State(plan, week, plan.run_of(week))


def plan_of(run: Run, *, or_alone: bool = False) -> Plan:
    """Return a run's plan. A copy of one of its later runs begins a plan of its own.

    With `or_alone`, so does a run whose plan cannot be found.
    """
    try:
        plan = _find(run)
    except InputError:
        if not or_alone:
            raise
        return Plan.begin(made_with([run]), _reviews_in(run))
    week = plan.week_with(run)
    if week is None or plan.folder(week.place) == run.path.resolve():
        return plan
    return Plan.begin([(run, plan.decisions(week))], plan.reviews(week))


def week_as_of(plan: Plan, as_of: AsOf, run: Run) -> Week:
    """Return the newest week, the newest with no sales after a date, or that of `this` run."""
    weeks = plan.weeks()
    if as_of == "this":
        if week := plan.week_with(run):
            return week
        raise InputError(f"The update that began {run.address} did not finish. Repeat it.")
    if earlier := [week for week in weeks if week.day <= (as_of or date.max)]:
        return earlier[-1]
    raise InputError(
        f"as_of={as_of} is before this plan began, with sales up to {weeks[0].day}. "
        "Give a later date."
    )


def _find(run: Run) -> Plan:
    if (plan := Plan(run)).is_stored():
        return plan
    if (pointer := run.manifest.get("plan")) is None:
        return _from_files(run)
    if (home := run.follow("plan")) is None or not (plan := Plan(home)).is_stored():
        place = next(pointers.places(pointer, run.path))
        raise InputError(
            f"The plan of {run.address} is kept in {copies.address(place)}/{JOURNAL}, which "
            "is missing. Restore it, or add as_of=this to go on with what this run holds."
        )
    return plan


def _from_files(run: Run) -> Plan:
    """Return the plan of a run that no decision has been stored for yet."""
    chain, missing = formats.chain_around(run)
    if (plan := Plan(chain[0])).is_stored():
        return plan
    return Plan.begin(made_with(chain), _reviews_in(chain[-1]), missing)


def _reviews_in(run: Run) -> list[Review]:
    return list((run.document(TRACK_RECORD) or {}).get("reviews", []))
