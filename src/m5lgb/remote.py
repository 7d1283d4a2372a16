"""Object stores, through fsspec, with errors that tell a mistake from a passing fault."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote

from m5lgb.errors import InputError, TransientError, unknown
from m5lgb.locations import Url, without_secrets

_S3 = ("s3", "s3a")
_S3_URL = re.compile(r"\w+://(?:([^/:@]*)(?::([^?@]*))?@)?([^?]*)\??(.*)", re.S)
_REFUSED = re.compile(
    r"ACCESS_DENIED|ACCESS_KEY|SIGNATURE|_TOKEN|HTTP status (301|400|401|403)|\bregion\b"
)
_ABSENT = re.compile(r"NO_SUCH_(BUCKET|KEY)|does not exist|Not a valid bucket")
_OF_THIS_MACHINE = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


def filesystem(url: Url) -> tuple[Any, str]:
    """The store, and the path within it. Use the store inside `clear_errors`."""
    if find_spec("fsspec") is None:
        raise InputError(f'{url} needs an extra. Install it with: pip install ".[s3]"')
    if url.scheme in _S3:
        return _s3(url)
    import fsspec

    try:
        with clear_errors(url):
            store, path = fsspec.core.url_to_fs(url.whole)
    except InputError:
        raise
    except (ImportError, ValueError) as error:  # fsspec names the package that is missing
        raise InputError(without_secrets(f"{url} cannot be opened: {error}")) from None
    return store, path


def _s3(url: Url) -> tuple[Any, str]:
    from m5lgb.s3 import OPTIONS, S3

    match = _S3_URL.fullmatch(url.whole)
    if match is None or not match[3].strip("/"):
        raise InputError(f"{url} names no bucket. Write it as s3://BUCKET/PATH.")
    key, secret, path, query = match.groups()
    options = dict(parse_qsl(query.replace("+", "%2B")))  # a secret's + is no space
    if secret:
        options |= {"key": unquote(key), "secret": unquote(secret)}
    if strangers := sorted(options.keys() - set(OPTIONS)):
        raise unknown("option of an S3 URL", strangers[0], OPTIONS)
    if ("key" in options) != ("secret" in options):
        raise InputError(f"{url} needs both a key and a secret, or neither.")
    return S3(**options), path.strip("/")


@contextmanager
def clear_errors(url: Url | str) -> Iterator[None]:
    """A store's errors become `InputError` or `TransientError`, with no secrets."""
    try:
        yield
    except TransientError:
        raise
    except OSError as error:
        if error.errno in _OF_THIS_MACHINE:
            raise
        raise _explained(url, error) from None


def _explained(url: Url | str, error: OSError) -> Exception:
    reason = without_secrets(str(error))
    if isinstance(error, FileNotFoundError) or _ABSENT.search(reason):
        return InputError(f"{url} does not exist ({reason}). Check the bucket and the path.")
    if isinstance(error, PermissionError) or _REFUSED.search(reason):
        return InputError(f"{url} refused the request ({reason}). Check the keys and the region.")
    return TransientError(f"{url} could not be reached ({reason}). Try again.")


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
