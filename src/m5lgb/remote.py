"""Object stores, through fsspec, with errors that tell a mistake from a passing fault."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from m5lgb.errors import InputError, TransientError, raise_unchained
from m5lgb.locations import Url, without_secrets

_S3 = ("s3", "s3a")
_S3_OPTIONS = ("key", "secret", "token", "endpoint_url", "region", "anon")
# s3fs repeats a cut request itself, so botocore's own five attempts would multiply the wait.
_S3_PATIENCE = {"connect_timeout": 10, "read_timeout": 60, "retries": {"total_max_attempts": 2}}
_LOCAL_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
# The base classes of lost connections in Python, aiohttp and botocore.
_PASSING = {"OSError", "ClientError", "ConnectionError", "HTTPClientError", "IncompleteReadError"}
_BUSY = (408, 429)  # the HTTP statuses under 500 that pass


def filesystem(url: Url) -> tuple[Any, str]:
    """Return the store, and the path within it. Use the store inside `clear_errors`."""
    with clear_errors(url):
        from fsspec.core import url_to_fs

        if url.scheme not in _S3:
            return url_to_fs(url.whole)  # type: ignore[no-any-return]
        environment = frozenset(one for one in os.environ.items() if one[0].startswith("AWS_"))
        store = _s3(replace(url.usable(), path="", fragment=""), environment)
        return store, f"{url.host}{url.path}{url.fragment}".rstrip("/")  # a key may hold a #


@cache
def _s3(url: Url, environment: frozenset[tuple[str, str]]) -> Any:
    """Return a bucket's client. fsspec's own cache would keep it when the keys change."""
    from s3fs import S3FileSystem

    pairs = (parameter.partition("=") for parameter in url.parameters)
    options = {name: unquote(value) for name, _, value in pairs}  # a secret's + is no space
    if url.password:
        options |= {"key": unquote(url.user), "secret": unquote(url.password)}
    if not url.host or options.keys() - set(_S3_OPTIONS):
        raise InputError(
            f"Write {url} as s3://BUCKET/PATH. Its options may be: {', '.join(_S3_OPTIONS)}."
        )
    if ("key" in options) != ("secret" in options):
        raise InputError(f"{url} needs both a key and a secret, or neither.")
    client = {"region_name": options.pop("region")} if "region" in options else {}
    is_anonymous = options.pop("anon", "").lower() == "true"
    settings = {"anon": is_anonymous, "client_kwargs": client, "config_kwargs": _S3_PATIENCE}
    return S3FileSystem(**options, **settings, skip_instance_cache=True)


def objects(store: Any, path: str) -> dict[str, str]:
    """Return the object at a path, or all those under it, each with its version.

    The empty objects that mark folders are left out, and so are keys that would lead out of a copy.
    """
    store.invalidate_cache()
    return {
        key: str([details.get(name) for name in ("ETag", "etag", "generation", "mtime", "size")])
        for key, details in store.find(path, detail=True).items()
        if not {"", ".", ".."} & set(key.lstrip("/").split("/"))
    }


def upload(store: Any, file: Path, key: str) -> None:
    """Upload one file. fsspec's `put` would take brackets in its name for a pattern."""
    if not store.async_impl:  # the others have no folders, and would make a missing bucket
        store.makedirs(key.rpartition("/")[0], exist_ok=True)
    store.put_file(str(file), key)


@contextmanager
def clear_errors(url: Url | str) -> Iterator[None]:
    """Turn a store's errors into `InputError` or `TransientError`, with no secrets."""
    try:
        yield
    except (InputError, TransientError, MemoryError):
        raise
    except Exception as error:  # the drivers' errors have no base class in common
        if isinstance(error, OSError) and error.errno in _LOCAL_ERRORS:
            raise
        _s3.cache_clear()  # a profile's keys may be renewed before the next call
        raise_unchained(_explained(url, error))


def _explained(url: Url | str, error: Exception) -> Exception:
    reason = without_secrets(str(error) or type(error).__name__)
    if status := getattr(error, "status", None):  # aiohttp's text quotes the URL
        reason = f"HTTP status {status}"
    elif isinstance(response := getattr(error.__cause__, "response", None), dict):  # botocore's
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if isinstance(error, ImportError):
        return InputError(f'{url} needs a driver ({reason}). For S3: pip install ".[s3]"')
    if isinstance(error, FileNotFoundError):
        return InputError(f"{url} does not exist. Check the bucket and the path.")
    is_refused = isinstance(error, PermissionError | ValueError) or 0 < (status or 0) < 500
    if status in _BUSY or (not is_refused and _PASSING & {c.__name__ for c in type(error).mro()}):
        return TransientError(f"{url} could not be reached ({reason}). Try again.")
    return InputError(f"{url} refused the request ({reason}). Check the URL and the keys.")
