"""A recipe's steps as they are run: each with the history that it works on, and its inputs.

A recipe leaves two things unsaid. A step that guides the groups forecasts their sums, so a step
is added that makes those. And a step that is used on two histories runs twice, the second time
under a name such as `calendar (sums of groups)`.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from m5lgb.data.aggregate import at_levels
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.execution.own_code import OwnCode
from m5lgb.execution.work import Work
from m5lgb.steps.base import Forecaster, Preparation, Step
from m5lgb.steps.prepare.calendar.step import Calendar
from m5lgb.steps.prepare.screening.screen import Screen
from m5lgb.steps.prepare.sums import Sums
from m5lgb.steps.prepared import Prepared

SALES = ""  # the name of the history that no step has prepared


class Summing(Preparation):
    """The step that makes series of some levels' nodes. No recipe names it."""

    sums: Sums

    def prepare(
        self, state: Tree, history: Panel, shared: Tree | None, work: Work
    ) -> Prepared | None:
        levels = self.sums.levels_in(history)
        return Prepared(at_levels(history, levels)) if levels else None


@dataclass(frozen=True)
class Edge:
    """One input of a step."""

    name: str
    history: str  # the sales that the input is given: the step's own, or sums of those
    replayed_only: bool


@dataclass(frozen=True, eq=False)
class Node:
    """A step on one history."""

    name: str  # its state and its output go by this
    step: Step
    lineage: tuple["Node", ...] = ()  # the preparing steps that turn the sales into its history
    restores: tuple[str, ...] = ()  # those that it asked for itself, and so must undo
    calendar: str | None = None
    inputs: Mapping[str, Edge] = field(default_factory=dict)
    key: str = ""  # a digest of its settings and own code, and those of all that it learns from

    @property
    def history(self) -> str:
        return self.lineage[-1].name if self.lineage else SALES

    @property
    def sums(self) -> list[Sums]:
        """The sums that the step forecasts in place of the series, and then any sums of those."""
        return [node.step.sums for node in self.lineage if isinstance(node.step, Summing)]

    @property
    def is_in_units(self) -> bool:
        """Whether its forecast is of the sales, and not of a history that a later step restores."""
        handed = (node.step for node in self.lineage if node.name not in self.restores)
        return all(isinstance(step, Screen | Summing) for step in handed)

    def sources(self, state: Tree | None) -> list[str]:
        """Return the steps that it needs. Until it has a state, that includes any it replays."""
        unused = () if state is None else self.step.unused(state)
        inputs = (
            edge.name
            for role, edge in self.inputs.items()
            if role not in unused and (state is None or not edge.replayed_only)
        )
        return [self.history, *self.restores, *filter(None, [self.calendar]), *inputs]


@dataclass(frozen=True, eq=False)
class Graph:
    nodes: Mapping[str, Node]  # each after those that it needs

    @property
    def last(self) -> Node:
        """The step that gives the recipe's forecast."""
        return list(self.nodes.values())[-1]

    def needed(
        self, names: Iterable[str], states: Mapping[str, Tree], known: Collection[str] = ()
    ) -> list[Node]:
        """Return the steps that must run for these, in order, given the outputs that are known."""
        wanted = set(names)
        for node in reversed(list(self.nodes.values())):
            if node.name in wanted and node.name not in known:
                wanted.update(node.sources(states.get(node.name)))
        return [node for name, node in self.nodes.items() if name in wanted and name not in known]


def graph_of(steps: Mapping[str, Step], last: str, replay: Tree) -> Graph:
    """Return the graph that leads to the step `last`. The one called `screen` comes first."""
    builder = _Builder(steps, replay)
    builder.forecaster(last, builder.prepared(["screen"] * ("screen" in steps), ()))
    return Graph(builder.nodes)


Lineage = tuple[Node, ...]


class _Builder:
    """A graph under way. Each step is added once for each history that it is used on."""

    def __init__(self, steps: Mapping[str, Step], replay: Tree) -> None:
        self.nodes: dict[str, Node] = {}
        self._steps, self._replay = steps, replay
        self._added: dict[object, Node] = {}
        self._written: dict[Node, str] = {}  # each preparing step's name in the recipe

    def forecaster(self, name: str, handed: Lineage) -> Node:
        """Return the node of a forecasting step that is handed the history of this lineage."""
        if (name, handed) in self._added:
            return self._added[name, handed]
        step = self._of_sort(name, Forecaster, "forecast").within_recipe(self._steps)
        lineage = self.prepared(step.history, handed)
        calendar, inputs = self._calendar(step, lineage), {}
        for role, source in step.input_steps().items():
            sales = self._summed(source.sums, lineage) if source.sums else lineage
            node = self.forecaster(source.name, sales)
            inputs[role] = Edge(node.name, sales[-1].name if sales else SALES, source.replayed_only)
        restores = tuple(node.name for node in reversed(lineage[len(handed) :]))
        return self._add((name, handed), Node(name, step, lineage, restores, calendar, inputs))

    def prepared(self, names: Iterable[str], lineage: Lineage) -> Lineage:
        """Return the lineage with these steps on top, but for any that it has already."""
        for name in names:
            if name not in map(self._written.get, lineage):
                step = self._of_sort(name, Preparation, "prepare sales")
                if isinstance(step, Calendar):
                    raise ValueError(f"a calendar is no history. Write effects: {name} instead.")
                lineage = self.prepared(step.history, lineage)
                lineage = (*lineage, self._add((name, lineage), Node(name, step, lineage)))
                self._written[lineage[-1]] = name
        return lineage

    def _calendar(self, step: Step, lineage: Lineage) -> str | None:
        if (name := getattr(step, "effects", None)) is None:
            return None
        calendar = self._of_sort(name, Calendar, "give calendar effects")
        regroup = step.traits.takes_offsets
        calendar = calendar.replace(regroup=True) if regroup else calendar
        return self._add((name, lineage, regroup), Node(name, calendar, lineage)).name

    def _summed(self, sums: Sums, lineage: Lineage) -> Lineage:
        node = Node(f"sums of {sums.label}", Summing(kind="sums", sums=sums), lineage)
        return (*lineage, self._add((sums, lineage), node))

    def _of_sort(self, name: str, sort: type, purpose: str) -> Step:
        if not isinstance(self._steps[name], sort):
            raise ValueError(f"the step {name} is used to {purpose}, which its kind does not do.")
        return self._steps[name]

    def _add(self, identity: object, node: Node) -> Node:
        if identity not in self._added:
            name = node.name
            while name in self.nodes:
                name += f" ({node.history or 'sales'})"
            sources = [self.nodes[one].key for one in node.sources(None) if one != SALES]
            replay = self._replay if node.inputs else None
            key = digest(node.step.plain(), OwnCode(node.step).digest, sources, replay)
            self.nodes[name] = self._added[identity] = replace(node, name=str(name), key=key)
        return self._added[identity]
