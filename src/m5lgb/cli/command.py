"""What happens around every command: sweeps, notices, and errors without tracebacks."""

import errno
import io
import logging
import math
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from m5lgb.cli import asking, compose
from m5lgb.cli.arguments import Arguments, parse
from m5lgb.errors import InputError, TransientError, lack_of_memory
from m5lgb.locations import is_url, public
from m5lgb.reading.mapping import merged
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.runs import run_log
from m5lgb.runs.writing import AlreadyDoneError
from m5lgb.ui.terminal import notify, say

log = logging.getLogger(__name__)

FAILED, BAD_INPUT, TRY_AGAIN = 1, 2, 75  # the last is EX_TEMPFAIL of sysexits.h
_WRONG_PATH = (
    PermissionError,
    FileNotFoundError,
    FileExistsError,
    IsADirectoryError,
    NotADirectoryError,
)
_RESUME = "Finished tasks are saved: the same command with output= set to the run folder resumes."


@dataclass(frozen=True)
class Call:
    """One execution of a command."""

    values: dict[str, Any]
    arguments: Arguments
    words: Sequence[str] = ()  # the command's name and all that was typed after it
    is_answered: bool = False  # the user has answered a question in the terminal

    @property
    def name(self) -> str:
        return compose.run_name(self.arguments.overrides)


def execute(command: str, body: Callable[[Call], None], argv: Sequence[str]) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a log in ASCII must not stop at an accent
            stream.reconfigure(errors="backslashreplace")
    with run_log.kept("log=json" in argv, notify):
        try:
            with _terminating():
                arguments = parse(argv)
                for name in arguments.imports:
                    _import(name)
                for call in _calls(command, arguments):
                    _perform(body, replace(call, words=[command, *argv]))
        except (Exception, KeyboardInterrupt) as error:
            message, status = _outcome(error)
            log.error("%s", message)
            return status
    return 0


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised as an interrupt so that it is cleaned up after in the same way."""


@contextmanager
def _terminating() -> Iterator[None]:
    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the cleaning
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _outcome(error: BaseException) -> tuple[str, int]:
    """Return the message and the exit status for an error."""
    if isinstance(error, TransientError):
        return str(error), TRY_AGAIN
    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if message := lack_of_memory(error):
        return f"{message} {_RESUME}", FAILED
    if isinstance(error, OSError):
        is_lasting = isinstance(error, _WRONG_PATH) or error.errno == errno.EROFS
        return (
            f"{error}\nFree some space or fix the path. {_RESUME}",
            FAILED if is_lasting else TRY_AGAIN,
        )
    if isinstance(error, KeyboardInterrupt):
        number = signal.SIGTERM if isinstance(error, _Terminated) else signal.SIGINT
        return f"Interrupted. {_RESUME}", 128 + number
    # Python's own traceback could show a password in a driver's message.
    return "This is a fault in m5lgb.\n" + "".join(traceback.format_exception(error)), FAILED


def _import(name: str) -> None:
    """Import a module that the user typed. Nothing that a stored run names is ever imported."""
    path = Path(name).expanduser()
    if path.suffix == ".py":
        sys.path.insert(0, str(path.parent.absolute()))
        name = path.stem
    try:
        import_module(name)
    except (ModuleNotFoundError, ValueError) as error:
        raise InputError(f"--import {path} failed: {error}. Give a .py file or a module.") from None


def _shown(value: Any) -> Any:
    """Return the settings with no secrets."""
    if isinstance(value, dict):
        return {name: _shown(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return list(map(_shown, value))
    return public(value) if isinstance(value, str) else value


def _perform(body: Callable[[Call], None], call: Call) -> None:
    if "show" in call.arguments.flags:
        say(
            yaml.safe_dump(_shown(call.values), sort_keys=False, allow_unicode=True, width=math.inf)
        )
        return
    try:
        with_questions_asked(body, call)
    except AlreadyDoneError:
        if not {"multirun", "if_finished=skip"} & call.arguments.flags:
            raise
        say(f"{call.values['output']} is already finished.")


def with_questions_asked(
    body: Callable[[Call], None],
    call: Call,
    accepting: Callable[[OpenQuestions, Sequence[str]], Sequence[str]] = lambda _, words: words,
) -> None:
    """Run a command, and again with each answer that is typed to the reader's questions.

    If no answer is typed, the error ends with the command that accepts the proposal. `accepting`
    makes that command from this one's words and the proposal's settings.
    """
    while True:
        try:
            return body(call)
        except OpenQuestions as error:
            if (answer := asking.ask(error)) is None:
                if error.sales is None:
                    raise InputError(str(error)) from None
                words = asking.with_answers(call.words, error.answers.words)
                raise asking.ending_with(error, accepting(error, words)) from None
        values = call.values | {"data": merged(call.values.get("data") or {}, answer.nested)}
        call = Call(values, call.arguments, asking.with_answers(call.words, answer.words), True)


def _calls(command: str, arguments: Arguments) -> list[Call]:
    """Return all of a sweep's calls at once, so that a mistake in the last is found early."""
    if "multirun" not in arguments.flags:
        return [Call(compose.compose(command, arguments), arguments)]
    calls = [Call(compose.compose(command, one), one) for one in compose.sweep(arguments)]
    for number, call in enumerate(calls):
        if call.values.get("output"):
            output = call.values["output"]
            folder, mark, options = output.partition("?") if is_url(output) else (output, "", "")
            call.values["output"] = f"{folder}/{number}{mark}{options}"
    return calls
