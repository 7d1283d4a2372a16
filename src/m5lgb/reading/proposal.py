"""Reading on past each open point with its proposed answer, so that all are asked at once."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, TypeVar

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError
from m5lgb.reading.mapping import Given, answered, changes, in_full
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading

Sales = TypeVar("Sales", bound=Panel | ShardedPanel)


class OpenQuestions(Question):
    """All that a table leaves open, and the reading that the first answer to each gives.

    `sales` is None if the table must be corrected first. `choices` are the first question's.
    """

    def __init__(
        self, questions: Sequence[Question], given: TableSettings, sales: Any = None
    ) -> None:
        self.questions = [
            Question(one.problem, *(in_full(given, [choice]) for choice in one.choices))
            for one in questions
        ]
        super().__init__(self.questions[0].problem, *self.questions[0].choices)
        self.args, self.sales = (questions, given), sales
        self.answers = in_full(given, _proposed(questions))
        self.settings = answered(given, [self.answers])

    @property
    def proposal(self) -> dict[str, Any]:
        """Return the settings that accept it, as in `m5lgb.read(data, **error.proposal)`."""
        return {name: value for name, value in changes(self.settings).items() if name != "path"}

    def __str__(self) -> str:
        if not any(question.choices for question in self.questions):
            return "\n".join(question.problem for question in self.questions)
        opening = "The data can be read in more than one way."
        return "\n\n".join([opening, *self._proposed_reading(), *self._numbered()])

    def _proposed_reading(self) -> Iterator[str]:
        if self.sales is None:
            return
        source = (self.sales.like if isinstance(self.sales, ShardedPanel) else self.sales).source
        yield "\n  ".join([f"Proposed reading: {self.sales!r}", *source.notes])
        if (first_rows := source.reading.get("first_rows")) is not None:
            yield _as_text(first_rows)

    def _numbered(self) -> Iterator[str]:
        numbers = count(1)
        for question in self.questions:
            lines = [question.problem]
            for place, choice in enumerate(question.choices):
                purpose = choice.purpose if place else f"{choice.purpose} (proposed)"
                lines.append(f"  {next(numbers)}. To {purpose}: {choice.typed}")
            yield "\n".join(lines)


def read_or_ask(read: Callable[[Given, Reading], Sales], given: Given) -> Sales:
    """Return the sales if they can be read in only one way, or else raise `OpenQuestions`.

    The table is read again with the proposed answers, since one may open another point.
    """
    settings, settled = given, list[Question]()
    while True:
        asked: list[Question] = []
        reading = Reading(settings.format, asked, mapped_headers=settings.headers, ids=settings)
        reading.empty, sales = settings.empty, None
        try:
            sales = read(settings, reading)
        except Question as question:
            asked.append(question)
        except InputError as error:
            if not (settled or asked):
                raise
            asked.append(Question(str(error)))
        if sales is not None and not (settled or asked):
            return sales
        before, settings = settings, answered(settings, _proposed(asked))
        are_new = any(one.choices not in [old.choices for old in settled] for one in asked)
        if settings == before or not are_new:  # nothing is left, or the file must be corrected
            raise OpenQuestions(_distinct(settled + asked), given, None if asked else sales)
        settled += [question for question in asked if question.choices]


def _proposed(questions: Sequence[Question]) -> list[Choice]:
    return [question.choices[0] for question in questions if question.choices]


def _distinct(questions: Sequence[Question]) -> list[Question]:
    """Return each question once, though every part of a large table may have asked it."""
    return list({repr(one.choices or one.problem): one for one in questions}.values())


def _as_text(table: pl.DataFrame) -> str:
    plainly = {"tbl_hide_dataframe_shape": True, "tbl_hide_column_data_types": True}
    with pl.Config(tbl_formatting="NOTHING", tbl_cols=-1, tbl_width_chars=400, **plainly):  # type: ignore[arg-type]
        numbers = pl.col(pl.Float32, pl.Float64).round(6).cast(pl.String).str.strip_suffix(".0")
        return str(table.with_columns(numbers).cast(pl.String).fill_null(""))
