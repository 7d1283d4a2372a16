"""Asks the reader's open questions in a terminal, or gives the command that accepts them."""

import shlex
import sys
from collections.abc import Iterable, Sequence

from m5lgb.errors import InputError
from m5lgb.locations import public, without_secrets
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.questions import Choice
from m5lgb.ui.terminal import notify


def ask(error: OpenQuestions) -> Choice | None:
    """Return the answer that the user types, or None if they stop or there is no terminal."""
    choices = [choice for question in error.questions for choice in question.choices]
    if not (choices and sys.stdin and sys.stdin.isatty()):
        return None
    answers = {str(number): choice for number, choice in enumerate(choices, 1)}
    accept = ""
    if error.sales is not None:
        answers |= dict.fromkeys(("y", "yes"), error.answers)
        accept = "y to accept the proposal, or "
    notify(f"{without_secrets(str(error))}\n")
    while True:
        prompt = f"Type {accept}the number of an answer. Enter alone stops: "
        print(prompt, end="", file=sys.stderr, flush=True)
        if (typed := sys.stdin.readline().strip().lower()) in (*answers, ""):
            return answers.get(typed)


def ending_with(error: OpenQuestions, words: Sequence[str]) -> InputError:
    """Return the error with the command that accepts its proposal."""
    return InputError(
        f"{error}\n\nFor another answer, add its setting to the command that you ran. "
        f"To accept the proposal, run:\n{as_command(words)}"
    )


def as_command(words: Iterable[str]) -> str:
    return shlex.join(["m5lgb", *map(public, words)])


def with_answers(words: Iterable[str], answers: Sequence[str]) -> list[str]:
    """Return a command's words with these settings, which replace any of the same names."""
    names = set(map(setting_of, answers))
    return [*(word for word in words if setting_of(word) not in names), *answers]


def setting_of(word: str) -> str:
    return word.partition("=")[0].lstrip("+")
