"""Resolving `${...}`, in such a way that no secret reaches a setting that is stored as it is."""

import os
import re
from typing import Any

from omegaconf import OmegaConf

from m5lgb.cli.arguments import takes_url
from m5lgb.errors import InputError
from m5lgb.locations import is_url, public

# Only its name shows that an environment variable holds a secret.
_SECRET = re.compile(
    r"(?i)\$\{oc\.env: *(\w*(passw|secret|token|credential|api_?key|access_key)\w*|\w+_(pass|pwd?))"
    r"(,[^{}]*)?\}"
)
_MARK = "TheSecretGoesHere"


def resolved(config: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with every interpolation resolved."""
    values = _resolved(config)
    marked = _resolved(_marked(config)) if _SECRET.search(str(config)) else values
    _refuse_secrets(config, marked, "")
    return dict(values)


def _resolved(config: Any) -> Any:
    return OmegaConf.to_container(OmegaConf.create(config), resolve=True)


def _marked(value: Any) -> Any:
    """Return the settings with a mark for each secret variable, unless it holds a whole URL."""
    if isinstance(value, dict):
        return {name: _marked(inner) for name, inner in value.items()}
    if not isinstance(value, str):
        return value
    return _SECRET.sub(lambda found: found[0] if is_url(os.getenv(found[1])) else _MARK, value)


def _refuse_secrets(written: Any, value: Any, path: str) -> None:
    if isinstance(written, dict):
        for name in written:
            _refuse_secrets(written[name], value[name], f"{path}.{name}".lstrip("."))
    elif isinstance(value, str) and "${" in written:
        shown = public(value)
        is_place = takes_url(path) and is_url(value.lstrip("["))
        if _MARK in shown or (shown != value and not is_place):
            raise InputError(
                f"{path} is stored with the run, and its ${{...}} would put a secret there. A "
                "secret may stand only in the URL of a database or a store, as its password or key."
            )
