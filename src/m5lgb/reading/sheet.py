"""A table whose rows remember their file and line, and the record of what was repaired."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, TypeVar, cast

import polars as pl

from m5lgb.data.storage import digest
from m5lgb.reading import ledger
from m5lgb.reading.ledger import EXAMPLES, Ledger
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.settings import Format, TableSettings

FILE, LINE = "__file__", "__line__"
ORIGIN = (FILE, LINE)
FILLED = "__filled__"  # marks the rows that took a cell from above, in a table that has any
SALE = "__sale__"  # is the same on rows that nothing tells apart, in a table that repeats a date
T = TypeVar("T")


def headers(table: pl.DataFrame) -> list[str]:
    return [name for name in table.columns if name not in (*ORIGIN, FILLED, SALE)]


@lru_cache(2**14)  # a wide table's thousands of headers are matched again and again
def plain(header: str) -> str:
    """A header without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def listed_for(header: str, *rules: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the values that settings such as `counted` list for a column."""
    return [v for rule in rules for n in rule if plain(n) == plain(header) for v in rule[n]]


def different(column: pl.Series) -> pl.Series:
    """Its values, each once. Through their hashes, that takes a quarter of the time for text."""
    return column.gather(column.hash().arg_unique())


def where(table: pl.DataFrame) -> str:
    """The place of the table's first row."""
    return f"{table[FILE][0]}, line {table[LINE][0]}"


def _in_words(what: str, done: str, count: int, examples: list[Any]) -> str:
    shown = "; ".join(example or "(blank)" for example in examples) + "; ..." * (count > EXAMPLES)
    return f"{what}{f' ({shown})' * bool(examples)}{done and ', '}{done}: {count:,}"


@dataclass
class Reading:
    """The state of one reading: the format, and the data summary so far."""

    format: Format
    asked: list[Question] | None = None  # the open points, where a caller gathers them
    notes: list[str] = field(default_factory=list)
    is_side: bool = False  # of the tables that go with the sales
    mapped_headers: Sequence[str] | None = None  # those that its mapping knows, if it has one
    empty: str | None = None  # what the user said that an empty cell of sales means
    ids: TableSettings = field(default_factory=TableSettings)  # for `respelt` and `counted`
    has_cells: bool = False  # it is text or a workbook. Typed tables have no merged cells.
    ledger: Ledger = field(default_factory=Ledger)
    # Gives a table's units as they were written, for the ledger, once it is known where they are.
    units_of: Callable[[pl.DataFrame], pl.Series] | None = None
    guessed: dict[str, Any] = field(default_factory=dict)  # settings of `format`, for the mapping
    header_lines: list[tuple[str, int]] = field(default_factory=list)  # where a file repeats it
    plans: list[pl.DataFrame] = field(default_factory=list)  # with the sales' ids, to be kept
    point_is_decimal: bool = True  # false once a file's separator leaves room for decimal commas
    dates_across: bool = False  # each line of the file is a series
    captions: list[str] = field(default_factory=list)  # the cells above and beside the dates
    record: dict[str, Any] = field(default_factory=dict)  # for `Source.reading`
    # By what was found and what was done about it: how many, and any examples.
    _counts: dict[tuple[str, str], tuple[int, list[Any]]] = field(default_factory=dict)
    _settled: dict[str, Any] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def for_side_tables(self) -> "Reading":
        """With the same data summary."""
        side = Reading(self.format.for_side_tables(), self.asked, self.notes, is_side=True)
        side.plans, side._counts, side.ids = self.plans, self._counts, self.ids
        return side

    def ask(self, problem: str, *choices: Choice) -> None:
        """Record an open point. The caller goes on as the first choice, the proposed one, says."""
        if self.asked is None:
            raise Question(problem, *choices)
        self.asked.append(Question(problem, *choices))

    def without_rows(
        self, table: pl.DataFrame, rows: pl.Series, why: str, labels: Sequence[str] = ()
    ) -> pl.DataFrame:
        """Rows leave a table only here, and so enter the ledger. `labels` name the examples."""
        if not (rows := rows.fill_null(False)).any():
            return table
        gone = table.filter(rows)
        units = self.units_of(table).filter(rows).sum() if self.units_of else 0
        parts: Sequence[str | pl.Expr] = labels or [FILE, pl.format("line {}", LINE)]
        names = gone.select(pl.concat_str(parts, separator=" ", ignore_nulls=True)).to_series()
        examples = names.head(1000).unique(maintain_order=True).replace("", "(blank)")
        self.ledger.enter("dropped", why, gone.height, float(units), examples.head(EXAMPLES))
        return table.filter(~rows)

    def count(self, what: str, number: object) -> None:
        self._add((what, ""), int(number), [])  # type: ignore[call-overload]

    def name(self, what: str, values: pl.Series, done: str = "") -> None:
        """Count them, give the first few, and say what was `done`."""
        self._add((what, done), len(values), values.head(EXAMPLES).to_list())

    def _add(self, topic: tuple[str, str], more: int, examples: list[Any]) -> None:
        count, earlier = self._counts.get(topic, (0, []))
        self._counts[topic] = count + more, [*earlier, *examples][:EXAMPLES]

    def settled(self, question: str, answer: Callable[[], T]) -> T:
        """What the first part of a table decides holds for all its parts."""
        if question not in self._settled:
            self._settled[question] = answer()
        return cast(T, self._settled[question])

    def aside(self) -> "Reading":
        """For rows that must not be counted here: they are read again, or by another worker."""
        fresh: dict[str, Any] = {"notes": [], "ledger": Ledger(), "_counts": {}}
        asked = None if self.asked is None else list[Question]()
        return replace(self, asked=asked, captions=[*self.captions], **fresh)

    def absorb(self, other: "Reading") -> None:
        """Add what was found `aside`."""
        for text in other.notes:
            self.note(text)
        for topic, found in other._counts.items():
            self._add(topic, *found)
        for question in other.asked or ():
            self.ask(question.problem, *question.choices)
        self.ledger.absorb(other.ledger)

    def summary(self) -> tuple[str, ...]:
        named_first = sorted(self._counts.items(), key=lambda line: not line[1][1])
        counts = (_in_words(*topic, *found) for topic, found in named_first if found[0])
        return (*self.notes, *counts, *ledger.in_words(self.ledger.lines()))

    def recorded(self, settings: dict[str, Any]) -> dict[str, Any]:
        """For `Source.reading`."""
        found = {"ledger": self.ledger.lines(), "format": self.guessed} if self.record else {}
        return self.record | found | {"settings": settings}

    def without(
        self, table: pl.DataFrame, broken: pl.Series, problem: str, *choices: Choice
    ) -> pl.DataFrame:
        """Return the table less its broken rows, which are skipped only with consent.

        It is asked only for a few, since many mean that the file is misunderstood. The answer
        holds their fingerprint, and so covers no other line of this file or the next.
        """
        if (bad := table.filter(broken)).is_empty():
            return table
        more = f" ({bad.height - 1:,} more like it)" if bad.height > 1 else ""
        problem = f"{where(bad)}: {problem}{more}. Correct it."
        if not (self.format.skip_broken and bad.height <= table.height / 2):
            if self.is_side or bad.height > max(table.height / 20, min(3, table.height / 3), 1):
                raise Question(problem, *choices)
            seen = digest(str(bad.select(headers(bad)).rows()))[:8]
            if seen not in self.format.broken_lines:
                skip = Choice(f"skip {'them' if more else 'it'}", {"format.broken_lines": [seen]})
                unseen = Choice("skip any such line, now and later", {"format.skip_broken": True})
                self.ask(problem, skip, *choices, unseen)
        self.count("Broken lines skipped", bad.height * self.is_side)
        return self.without_rows(table, broken, "a broken line")
