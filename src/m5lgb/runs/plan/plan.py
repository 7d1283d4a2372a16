"""A plan's weeks and decisions, as its journal holds and changes them.

The journal lies in the plan's first run, its home. Each later run points to that folder.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Self

from m5lgb.data import copies
from m5lgb.errors import InputError
from m5lgb.planning.overrides import Override
from m5lgb.planning.review import Review
from m5lgb.runs import pointers
from m5lgb.runs.folder import Run
from m5lgb.runs.plan import results
from m5lgb.runs.plan.decisions import Decisions, changes, current_entries, decisions_in
from m5lgb.runs.plan.journal import Entry, Journal, Transaction
from m5lgb.runs.writing import locked

JOURNAL = "plan/journal.db"
Revision = Callable[[Decisions], Decisions]


@dataclass(frozen=True)
class Week:
    """One of a plan's runs. Corrected sales give a second one with the same day."""

    number: int
    day: date  # its last day of sales
    place: str  # its folder, as seen from the plan's home
    stamp: str
    model: str | None = None  # the folder of a model that was trained for it, likewise


class Plan:
    """The plan whose home is a run. `current.plan_of` finds the plan of any run."""

    def __init__(self, home: Run) -> None:
        self.home, self._journal = home, Journal(home.path / JOURNAL)
        self._last_read: tuple[object, Decisions] | None = None
        self._chain = [home]  # the runs that get a pointer to it when it is first stored

    @classmethod
    def begin(
        cls,
        weeks: Sequence[tuple[Run, Decisions]],
        reviews: Sequence[Review],
        missing: Mapping[str, str] | None = None,
    ) -> Self:
        """Return a new plan of these runs, each with its decisions. `store` or a change writes it.

        `missing` is the last run's pointer to a later one that cannot be found.
        """
        runs = [run for run, _ in weeks]
        plan, last = cls(runs[0]), runs[-1]
        plan._chain = runs
        with plan._journal.drafting() as journal:
            for number, (run, decisions) in enumerate(weeks, 1):
                plan._add_week(journal, number, run, decisions)
            _add_reviews(journal, 1, reviews)
            if missing:
                place = pointers.relative(last.path / missing["relative_path"], plan.home.path)
                lost = Week(len(runs) + 1, last.last_date, place, missing["stamp"])
                journal.add(lost.number, [(_entry_of(lost), None)])
        return plan

    def is_stored(self) -> bool:
        return self._journal.exists()

    def weeks(self) -> list[Week]:
        with self._journal.reading() as journal:
            return _weeks(journal)

    def revision(self) -> int:
        """Return a number that grows with every change to the plan."""
        with self._journal.reading() as journal:
            return journal.last_id()

    def week_with(self, run: Run) -> Week | None:
        stamp = run.stamp
        return next((week for week in reversed(self.weeks()) if week.stamp == stamp), None)

    def folder(self, place: str) -> Path:
        """Return the folder that a week's `place` or `model` names."""
        return pointers.followed(place, self.home.path)

    def find_run(self, week: Week) -> Run | None:
        """Return a week's run, unless it is gone, or belongs to the plan that this is a copy of."""
        if week.place == ".":
            return self.home
        with suppress(InputError):
            run = Run.open(self.folder(week.place))
            if run.stamp == week.stamp and self.owns(run):
                return run
        return None

    def owns(self, run: Run) -> bool:
        """Return whether a run's pointer, if it has one, leads here and not to another copy."""
        pointer = run.manifest.get("plan")
        home = pointer and pointers.followed(pointer["relative_path"], run.path)
        return home in (None, self.home.path.resolve())

    def run_of(self, week: Week) -> Run:
        """Return a week's run, with its forecast and orders as the decisions now make them."""
        if (run := self.find_run(week)) is None:
            later = [one for one in self.weeks()[week.number :] if self.find_run(one)]
            if later and not copies.exists(self.folder(week.place)):
                raise InputError(
                    f"The folder of the week of {week.day} has been removed, by update keep= or "
                    f"by hand. The next week that the plan still has is as_of={later[0].day}."
                )
            raise InputError(
                f"The plan in {self.home.address} has its week of {week.day} in "
                f"{copies.address(self.folder(week.place))}, which is missing or belongs to "
                "another copy of the plan. Restore it, or copy all the plan's folders together. "
                "Or go on from a week that is there, with as_of=DATE or as_of=this."
            )
        if results.are_outdated(run, self.decisions(week)):
            with locked(run.path, wait=True):
                results.apply(run, self.decisions(week))
        return run

    def decisions(self, week: Week) -> Decisions:
        with self._journal.reading() as journal:
            return self._decisions(journal, week)

    def _decisions(self, journal: Transaction, week: Week) -> Decisions:
        """Return a week's stored decisions. They are read again only after a change."""
        asked, known = (week.number, week.day, journal.last_id()), self._last_read
        if known is None or known[0] != asked:
            known = self._last_read = asked, _decisions(journal, week)
        return known[1]

    def every_override(self) -> Iterator[Override]:
        """Yield the overrides that the plan has ever held, newest first."""
        with self._journal.reading() as journal:
            yield from (Override.parse(value["item"]) for value in journal.values("override"))

    def reviews(self, week: Week, *, with_verdicts: bool = True) -> list[Review]:
        """Return how the forecasts up to that week fared, and with verdicts, each override."""
        with self._journal.reading() as journal:
            reviews = sorted(journal.current("review", week.number), key=lambda entry: entry.key)
            if not with_verdicts:
                return [entry.value for entry in reviews]
            verdicts = {e.key: e.value for e in journal.current("verdicts", week.number)}
        return [entry.value | {"overrides": verdicts[entry.key]} for entry in reviews]

    def save(self, week: Week, revise: Revision, *, if_newest: bool = False) -> Decisions:
        """Store what `revise` makes of a week's decisions, in one transaction, and return that.

        The run's results follow when it is next asked for. Until then, the files that people open
        are withdrawn. `if_newest` refuses the change once `update` has made a later week.
        """
        self.store()
        with self._journal.writing() as journal:
            later = _weeks(journal)[week.number :]
            if if_newest and later:
                raise SupersededError(f"The plan has moved on to the sales up to {later[-1].day}.")
            # A week inherits the entries of those before it, and must not inherit this change.
            unchanged = [(one, _decisions(journal, one)) for one in later[:1]]
            after = revise(_decisions(journal, week))
            for one, decisions in [(week, after), *unchanged]:
                _add_decisions(journal, one, decisions)
        if run := self.find_run(week):
            results.withdraw_outdated(run, after)
        return after

    def change(self, week: Week, revise: Revision) -> Run:
        """Store a change only if its results can be made, and return the run that has them."""
        run = self.find_run(week) or self.run_of(week)
        with locked(run.path, wait=True):
            self.store()
            try:
                results.apply(run, revise(self.decisions(week)))
                self.save(week, revise)
            finally:
                results.apply(run, self.decisions(week))
        return run

    def advance(self, run: Run, revise: Revision, review: Review | None, model: Run | None) -> Week:
        """Make a finished run the newest week, with what `revise` makes of the last decisions."""
        self.store()
        with self._journal.writing() as journal:
            last = _weeks(journal)[-1]
            before = self._decisions(journal, last).on_day(run.last_date)
            after = revise(before)
            week = self._add_week(journal, last.number + 1, run, after, model, before)
            _add_reviews(journal, week.number, [review] if review else [])
            stored = (week.number, week.day, journal.last_id())
        self._last_read = stored, after
        return week

    def store(self) -> None:
        """Write the journal to disk if it is not there yet, and tell its runs where it is."""
        if not self.is_stored():
            for run in self._chain:
                if not results.is_marked(run) and (week := self.week_with(run)):
                    results.mark(run, self.decisions(week))
        elif "plan" in self.home.manifest and self.owns(self.home):
            return
        with self._journal.writing():
            for run in reversed(self._chain):
                run.update(plan=self.home.pointer_from(run.path))

    def _add_week(
        self,
        journal: Transaction,
        number: int,
        run: Run,
        decisions: Decisions,
        model: Run | None = None,
        before: Decisions | None = None,
    ) -> Week:
        place = partial(pointers.relative, start=self.home.path)
        model_place = place(model.path) if model else None
        week = Week(number, decisions.day, place(run.path), run.stamp, model_place)
        _add_decisions(journal, week, decisions, before)
        journal.add(number, [(_entry_of(week), None)])
        return week


class SupersededError(InputError):
    """A change was typed on a week that is no longer the plan's newest."""


def in_brief(review: Review) -> Review:
    """Return a review's line in the track record."""
    return {name: review[name] for name in ("first_date", "last_date", "forecasts")}


def _weeks(journal: Transaction) -> list[Week]:
    return [
        Week(**entry.value | {"day": date.fromisoformat(entry.value["day"])})
        for entry in journal.current("week")
    ]


def _decisions(journal: Transaction, week: Week) -> Decisions:
    return decisions_in(current_entries(journal, week.number, week.day), week.day)


def _add_decisions(
    journal: Transaction, week: Week, decisions: Decisions, before: Decisions | None = None
) -> None:
    """Add what differs. Overrides may be many, so they are not read if they are as `before`."""
    differ = before is None or before.overrides != decisions.overrides
    entries = current_entries(journal, week.number, week.day, with_overrides=differ)
    wanted = decisions if differ else replace(decisions, overrides=())
    journal.add(week.number, changes(entries, wanted))


def _entry_of(week: Week) -> Entry:
    return Entry("week", str(week.number), vars(week) | {"day": str(week.day)})


def _add_reviews(journal: Transaction, week: int, reviews: Sequence[Review]) -> None:
    """Add reviews. One of corrected sales replaces the earlier one of the same forecast."""
    for review in reviews:
        key = review["first_date"]
        values: dict[str, Any] = {
            "review": in_brief(review),
            "verdicts": review.get("overrides", []),
        }
        earlier = next((one for one in journal.current("review", week) if one.key == key), None)
        journal.add(week, [(Entry(kind, key, value), earlier) for kind, value in values.items()])
