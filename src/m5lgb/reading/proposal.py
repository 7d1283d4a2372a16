"""Reading on past each open point with its proposed answer, so that all are asked at once."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError
from m5lgb.reading.mapping import answered
from m5lgb.reading.questions import Question
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading

Sales = TypeVar("Sales", bound=Panel | ShardedPanel)
Given = TypeVar("Given", bound=TableSettings)


class OpenQuestions(Question):
    """All that a table leaves open. `problem` and `choices` are those of the first question."""

    def __init__(self, questions: Sequence[Question], settings: Any, sales: Any = None) -> None:
        super().__init__(questions[0].problem, *questions[0].choices)
        self.args = questions, settings
        self.questions, self.settings, self.sales = questions, settings, sales

    def __str__(self) -> str:
        return "\n".join(map(str, self.questions))


def read_or_ask(read: Callable[[Given, Reading], Sales], settings: Given) -> Sales:
    """Return the sales if they can be read in only one way, or else raise `OpenQuestions`."""
    questions: list[Question] = []
    while True:
        asked: list[Question] = []
        reading, sales = Reading(settings.format, asked, mapped_headers=settings.headers), None
        try:
            sales = read(settings, reading)
        except Question as stop:
            asked.append(stop)
        except InputError as error:
            if not (questions or asked):
                raise
            asked.append(Question(str(error)))
        if sales is not None and not (questions or asked):
            return sales
        proposed = settings
        for question in (question for question in asked if question.choices):
            proposed = answered(proposed, question.choices[0])
        if proposed == settings:  # all is settled, or what is left needs a change to the file
            raise OpenQuestions(_distinct(questions + asked), settings, None if asked else sales)
        questions += (question for question in asked if question.choices)
        settings = proposed


def _distinct(questions: Sequence[Question]) -> list[Question]:
    """Return each question once, though every part of a large table may have asked it."""
    firsts: dict[str, Question] = {}
    for question in questions:
        firsts.setdefault(repr(question.choices or question.problem), question)
    return list(firsts.values())
