"""The code of a user's own steps and features, so that no result outlives an edit to it.

The code is read from the objects in memory, since a notebook's has no file, and a file may have
been edited since it was imported.
"""

import dis
import hashlib
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from m5lgb.data.storage import digest
from m5lgb.settings import Settings

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_HELD_BY: dict[type, tuple[str, ...]] = {
    CodeType: ("co_code", "co_consts", "co_names"),
    ModuleType: ("__name__",),
    MethodType: ("__func__", "__self__"),
    classmethod: ("__func__",),
    property: ("fget",),
    cached_property: ("func",),
    partial: ("func", "args", "keywords"),
}


class OwnCode:
    """The user's code within some settings, with the helpers and constants that it names."""

    def __init__(self, settings: Settings) -> None:
        groups = list(settings.within())
        functions = [function for group in groups for function in group.functions()]
        roots: list[Any] = [group for group in groups if _package(type(group)) != "m5lgb"]
        self._packages = set(map(_package, roots))  # the user's, even if they are installed
        roots += [function for function in functions if _package(function) != "m5lgb"]
        self._seen: dict[int, tuple[int, object]] = {}
        self.files: dict[str, Path] = {}  # by the name of their module
        # None where all the code is m5lgb's.
        self.digest = digest([self._describe(root) for root in roots])[:16] if roots else None

    def _describe(self, value: Any) -> Any:
        """Return plain values that change when `value` does, and are the same in every process."""
        if value is None or isinstance(value, str | bytes | int | float):
            return repr(value)
        if isinstance(value, tuple):
            return list(map(self._describe, value))
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value  # held, so that no other takes its id
        return self._describe(self._parts(value))

    def _parts(self, value: Any) -> Any:
        """Return what a value is made of. A library's function or class is only its name."""
        match value:
            case FunctionType() if self._is_own(value.__globals__.get("__name__", "")):
                return tuple(self._parts_of_function(value))
            case type() if self._is_own(value.__module__):
                return value.__bases__, {n: v for n, v in vars(value).items() if _is_written(n, v)}
            case Settings():  # its fields are settings, and its other attributes are caches
                return type(value), value.__pydantic_private__
            case _ if callable(value) and hasattr(value, "__wrapped__"):
                return (value.__wrapped__,)
            case FunctionType() | type():
                return value.__module__, value.__qualname__
            case _ if hasattr(value, "__dict__") and self._is_own(type(value).__module__):
                return type(value), vars(value)
        return _contents(value)

    def _parts_of_function(self, function: FunctionType) -> Iterator[Any]:
        yield function.__code__, function.__defaults__, function.__kwdefaults__
        steps = list(_instructions(function.__code__))
        names = dict.fromkeys(step.argval for step in steps if step.opcode in dis.hasname)
        loaded = dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL")
        used = [function.__globals__.get(name) for name in loaded]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it has no value yet
                used.append(cell.cell_contents)
        for value in used:  # it grows by what is taken from the user's modules, as in helpers.ratio
            yield value
            if isinstance(value, ModuleType) and self._is_own(value.__name__):
                taken = (vars(value).get(name) for name in names)
                used += [one for one in taken if not any(one is known for known in used)]
        for module in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
            if self._is_own(module) and module in self.files:  # which may not be imported yet
                yield self.files[module].read_bytes()

    def _is_own(self, module: str) -> bool:
        """Return whether a module is the user's and no library's, and if so note its file."""
        package = module.partition(".")[0]
        if package == "m5lgb" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        file = _file_of(module)
        if file and _LIBRARY_FOLDERS & set(file.parts) and package not in self._packages:
            return False
        if file and file.suffix == ".py" and file.is_file():
            self.files[module] = file
        return True


def _contents(value: Any) -> Any:
    """Return what a container or a wrapper holds, or else a digest of the value as data."""
    if isinstance(value, list | Mapping):
        return tuple(value.items() if isinstance(value, Mapping) else value)
    for kind, names in _HELD_BY.items():
        if isinstance(value, kind):
            return tuple(getattr(value, name) for name in names)
    with suppress(Exception):  # a lock or a connection cannot be pickled, and holds no result
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    return type(value).__qualname__


def _package(value: object) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _file_of(module: str) -> Path | None:
    file = getattr(sys.modules.get(module), "__file__", None)
    if module not in sys.modules:
        with suppress(ImportError, ValueError):
            file = getattr(find_spec(module), "origin", None)
    return Path(file) if file else None


def _is_written(name: str, value: object) -> bool:
    """Return whether a class's attribute is its author's, and not Python's or pydantic's."""
    is_special = name.startswith("__") and name.endswith("__")
    return not is_special or (isinstance(value, FunctionType) and "annotate" not in name)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _instructions(inner) if isinstance(inner, CodeType) else ()
