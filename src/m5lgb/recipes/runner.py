"""The one loop: a recipe's steps at one origin, with each one's state and output under its name."""

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

from m5lgb.data.aggregate import at_levels
from m5lgb.data.arrays import Floats
from m5lgb.data.cells import cell_index
from m5lgb.data.inheritance import with_copied_histories, with_moved_histories
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.data.succession import Link
from m5lgb.data.survey import Survey
from m5lgb.engines.heap import give_back
from m5lgb.engines.work import Work
from m5lgb.models.base import Combiner, Forecaster, Learner
from m5lgb.models.combine.reconcile import moved_by
from m5lgb.models.forecast import Forecast
from m5lgb.models.prepare.calendar.step import Calendar, Prepared
from m5lgb.models.prepare.screening.screen import Screen
from m5lgb.models.prepare.sums import Sums
from m5lgb.recipes.graph import Step, steps_of
from m5lgb.recipes.handover import handed_over, with_likes
from m5lgb.recipes.plan import Plan, Planned
from m5lgb.recipes.replay import Replays

_MANY_CELLS = 20_000_000  # from here on, what a step has freed is worth giving back


@dataclass(eq=False)
class Runner:
    """A step learns when its state is first asked for, unless `states` has it already.

    `sales` is a whole panel, a sample of items with a `survey` of all, or a shard that is told
    what is `shared`.
    """

    steps: list[Step]
    sales: Panel
    work: Work
    states: dict[str, Tree] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)  # panels, prepared ones, and forecasts
    survey: Survey | None = None
    shared: dict[str, Tree] = field(default_factory=dict)
    root: Step | None = None  # in a replay, the step whose output `sales` stands for
    teacher: Callable[[Step], Tree | None] | None = None  # gives a replay states learned elsewhere
    effort: float = 1.0  # the share of its rows that a learner takes
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    plan: Plan = field(default_factory=Plan)  # of a what-if
    as_sold: Panel | None = None  # with successors, `sales` before any history was moved

    def __post_init__(self) -> None:
        self._replays, self._prepared = Replays(), dict[object, Prepared]()
        self._surveys: dict[Step, Survey] = {}

    @classmethod
    def of(
        cls,
        recipe: Forecaster,
        history: Panel,
        work: Work | None = None,
        states: dict[str, Tree] | None = None,
    ) -> Self:
        recipe.require_extras()
        history = history.cut()
        sales, as_sold = with_moved_histories(history), history if history.successors else None
        return cls(steps_of(recipe), sales, work or Work(), dict(states or {}), as_sold=as_sold)

    def fit(self) -> dict[str, Tree]:
        """Every step's state."""
        steps = self.active()  # for which the combining steps learn, and so replay
        self._replays = Replays()
        return {step.name: self.state(step) for step in steps}

    def forecast(self) -> Forecast:
        return self._of_real_items(self.steps[-1])

    def mean(self) -> Floats:
        """The forecast's, without the last steps if they only give it quantiles."""
        step = self.steps[-1]
        while isinstance(step.action, Combiner) and (role := step.action.keeps_mean_of()):
            step = step.inputs[role]
        return self._of_real_items(step).mean

    def as_plan(self) -> Plan:
        """For a what-if of the same past. Steps on sums are cheap, and are run again."""
        made = [(s, self.outputs[s.name]) for s in self.steps if s.name in self.outputs]
        made = [(step, output) for step, output in made if not step.sums]
        return Plan(
            {step.name: one.patterns for step, one in made if isinstance(one, Prepared)},
            {
                step.name: Planned.of(one, self._with_factors(step))
                for step, one in made
                if isinstance(step.action, Learner) and step.action.goes_by_items(self.state(step))
            },
        )

    def forget(self) -> None:
        """Frees the outputs, which take several times the room of the sales."""
        self.outputs.clear()
        self._prepared.clear()
        self.sales.forget_derived()  # among which are the screened sales
        gc.collect()  # a replay's runners and their panels refer to each other

    def forget_unscreened(self) -> None:
        """Lets go of the sales as they were read, if every other step has the screened ones."""
        first, *others = self.steps
        if isinstance(first.action, Screen) and all(first in step.lineage for step in others):
            self.sales = self.output(first)

    def forecasts(self) -> dict[Step, Forecast]:
        """Of every step that has made one, in order."""
        outputs = ((step, self.outputs.get(step.name)) for step in self.steps)
        return {s: self._of_real_items(s) for s, output in outputs if isinstance(output, Forecast)}

    def _of_real_items(self, step: Step) -> Forecast:
        """A step's forecast, with each successor's share under its own name."""
        forecast = cast(Forecast, self.output(step))
        if self.as_sold is None or step.sums:
            return forecast
        runner, likes = self._on_copied_histories
        if likes:
            forecast = with_likes(forecast, runner.output(step), self.sales, likes)
        return handed_over(forecast, self.as_sold)

    @cached_property
    def _on_copied_histories(self) -> tuple["Runner", list[Link]]:
        """It has this runner's states, so that nothing is learned from the copies."""
        assert self.as_sold is not None
        copied, likes = with_copied_histories(self.as_sold, self.sales)
        return Runner(self.steps, copied, self.work, dict(self.states)), likes

    def active(self) -> list[Step]:
        """The steps that the forecast needs, now that the combining ones have chosen."""
        needed = {self.steps[-1]}
        for step in reversed(self.steps):
            if step in needed:
                needed |= {
                    *filter(None, (step.history, step.calendar)),
                    *self.inputs(step).values(),
                }
        return [step for step in self.steps if step in needed]

    def inputs(self, step: Step) -> dict[str, Step]:
        unused = step.action.unused(self.state(step)) if isinstance(step.action, Combiner) else ()
        return {
            role: one
            for role, one in step.used_inputs.items()
            if role not in unused and self._applies(one)
        }

    def _applies(self, step: Step) -> bool:
        """A step on sums that the data lacks, such as the groups of one store's items, does not."""
        lineage = [*step.lineage, step]
        below = lineage[lineage.index(self.root) + 1 :] if self.root else lineage
        return all(
            one.action.of(self.history(one)) for one in below if isinstance(one.action, Sums)
        )

    def history(self, step: Step) -> Panel:
        """The sales that a step works on, before any calendar."""
        return self.panel(step.history)

    def panel(self, source: Step | None) -> Panel:
        return (
            self.sales
            if source is None or source is self.root
            else cast(Panel, self.output(source))
        )

    def state(self, step: Step) -> Tree:
        if self.teacher and (state := self.teacher(step)) is not None:
            return state
        if step.name not in self.states:
            with self._timed(step):
                self.states[step.name] = self._learn(step)
        return self.states[step.name]

    def output(self, step: Step) -> Any:
        if step.name not in self.outputs:
            state = self.state(step)
            with self._timed(step):
                self.outputs[step.name] = self._run(step, state)
        return self.outputs[step.name]

    def _learn(self, step: Step) -> Tree:
        action, history, survey = step.action, self.history(step), self.survey_of(step.history)
        if isinstance(action, Sums):
            return {}
        if isinstance(action, Learner) and self.effort < 1:
            action = action.lighter(self.effort)

        def learn() -> Tree:
            if isinstance(action, Learner):
                state = action.learn(self._as_seen_by(step), self.work)
                if survey and step.calendar:  # a sample is not forecast
                    self.output(step.calendar).lighten()
                return state
            if isinstance(action, Combiner):
                sales = survey.sums if survey and action.learns_from_groups else history
                return action.learn(sales, self._replays.asked_by(step, self))
            assert isinstance(action, Screen | Calendar)
            return action.learn(history, survey, self.work)

        # By content, so that a fold, a replay and a trial at one origin share their fits.
        key = digest(action.plain(), history.fingerprint, survey and survey.sums.fingerprint)
        return self.work.fits.recall(key, learn)

    def _run(self, step: Step, state: Tree) -> Panel | Prepared | Forecast:
        action, history = step.action, self.history(step)
        if isinstance(action, Sums):
            survey, levels = self.survey_of(step.history), action.of(history)
            if survey and set(levels) <= set(history.choose_levels("groups")):
                return at_levels(survey.sums, levels, survey.sizes)
            return at_levels(history, levels)
        if isinstance(action, Screen):
            return action.prepare(state, history, self.share(step), self.work)
        if isinstance(action, Calendar):
            patterns = self.plan.patterns.get(step.name)
            prepared = action.prepare(state, history, self.share(step), self.work, patterns)
            return self._prepared.setdefault(prepared.history.fingerprint, prepared)
        if isinstance(action, Learner):
            return self._of_learner(step, action, state).when_open(history)
        assert isinstance(action, Combiner)
        if joined := self.shared.get(step.name):
            ratios = joined["ratios"][cell_index(joined["cells"], history.series)]
            return moved_by(ratios, history, self.output(step.inputs["base"])).when_open(history)
        inputs = {role: self.output(one) for role, one in self.inputs(step).items()}
        forecast = action.combine(state, self._as_seen_by(step), inputs)
        return forecast.when_open(history) if action.coherent else forecast

    def _of_learner(self, step: Step, action: Learner, state: Tree) -> Forecast:
        history = self._with_factors(step)
        prepared = step.calendar and not action.takes_offsets and self.output(step.calendar)

        def forecast(sales: Panel) -> Forecast:
            if not prepared:
                return action.forecast(state, sales, self.work)
            own: Prepared = prepared if sales is history else prepared.of(sales)
            cleared = action.forecast(state, own.deseasonalized, self.work)
            return own.reseasonalized(cleared, action.keeps_level)

        planned = self.plan.learners.get(step.name)
        # A new series is forecast from its like, whatever their item.
        if (
            not planned
            or history.new.any()
            or len(rows := planned.outdated(history)) == len(history)
        ):
            return forecast(history)
        some = history.take(rows).known_as(digest(history.fingerprint, rows))
        return planned.renewed(history, rows, forecast(some) if len(rows) else None)

    def _with_factors(self, step: Step) -> Panel:
        return self.output(step.calendar).history if step.calendar else self.history(step)

    def _as_seen_by(self, step: Step) -> Panel:
        if step.calendar is None:
            return self.history(step)
        prepared: Prepared = self.output(step.calendar)
        divided = isinstance(step.action, Learner) and not step.action.takes_offsets
        return prepared.deseasonalized if divided else prepared.history

    def share(self, step: Step) -> Tree | None:
        """What the screen or the calendar knows of all shards. A whole panel needs none."""
        if step.name not in self.shared and (survey := self.survey_of(step.history)):
            assert isinstance(step.action, Screen | Calendar)
            state, sample = self.state(step), self.history(step)
            self.shared[step.name] = step.action.share(state, sample, survey, self.work)
        return self.shared.get(step.name)

    def survey_of(self, source: Step | None) -> Survey | None:
        """As it is after that step. Sums are whole, and so have none."""
        if source is None or self.survey is None:
            return self.survey
        if not isinstance(source.action, Screen) or not (survey := self.survey_of(source.history)):
            return None
        if source not in self._surveys:
            state, shared = self.state(source), self.share(source) or {}
            self._surveys[source] = source.action.screened_survey(state, survey, shared)
        return self._surveys[source]

    @contextmanager
    def _timed(self, step: Step) -> Iterator[None]:
        """The steps that it waits for, here or in a replay, keep their own seconds."""
        start, others = time.perf_counter(), sum(self.seconds.values())
        yield
        if self.sales.sales.size >= _MANY_CELLS:
            give_back()
        waited = sum(self.seconds.values()) - others
        self.seconds[step.name] += max(time.perf_counter() - start - waited, 0)
