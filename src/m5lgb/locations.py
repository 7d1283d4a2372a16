"""Where data lies: a path, or a URL of which only the harmless parts are ever stored or shown.

A URL is split once. Its driver gets those same parts, escaped so that it cannot split them in
another way, and everything else gets `str(url)`.
"""

import re
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, quote_plus, unquote, unquote_plus

from pydantic import AfterValidator, PlainSerializer, PlainValidator

from m5lgb.errors import InputError

HIDDEN = "***"
QUERY = re.compile(r"(?i)\s*(select|with)\s")  # what follows a # is otherwise a table or a sheet
_SCHEME = re.compile(r"[A-Za-z][\w+.-]+://")
_HOST = re.compile(r"(\[[\w:.%]+\]|[\w.,%\\~()$-]*)(:\d+)?")
# What was meant for a URL, such as postgres:/me:password@db, and would be shown as a path.
_MISSPELT = re.compile(r".*://|['+-]*(\w[\w+.=]+:/.*\?.*=|\w[\w+.@/=-]*(:/[\w.@-]*)?:[^\s/\\].*@)")
_DIALECTS = ("postgres", "postgresql", "sqlite", "duckdb", "mysql", "mariadb", "mssql", "oracle")
# In these stores the user is an account or a container. In others it may be a token or a key.
_WITH_ACCOUNTS = ("abfs", "abfss", "az", "ftp", "hdfs", "sftp", "smb", "ssh", "webhdfs")
_HARMLESS = {
    *("host", "hostaddr", "port", "user", "dbname", "database", "schema", "service", "options"),
    *("sslmode", "sslcert", "sslkey", "sslrootcert", "sslcrl", "passfile", "channel_binding"),
    *("application_name", "connect_timeout", "target_session_attrs", "client_encoding"),
    *("charset", "unix_socket", "ssl_ca", "ssl_cert", "ssl_key", "service_name", "timeout"),
    *("driver", "encrypt", "trustservercertificate", "trusted_connection", "warehouse", "role"),
    *("endpoint_url", "region", "anon", "download", "dl", "raw", "format", "gid", "version"),
}
_PLAIN_VALUE = re.compile(r"[^;=?@]*|[^;=?:]*|-c ?search_path=\S*")  # holds no setting or login
_CREDENTIALS = ("password", "sslpassword", "key", "secret", "token")  # a driver has other sources
# A shorter password, or other hidden value, is masked only in its URL, or it would mask words.
_SHORTEST_PASSWORD, _SHORTEST_VALUE = 4, 8
_given: dict[str, "Url"] = {}  # the URLs that this process was given, by their public forms
_shown_as: dict[str, str] = {}  # their secrets, each with the text that takes its place
stand_ins: dict[Path, "Url"] = {}  # folders that hold working copies, and their buckets


@dataclass(frozen=True, repr=False)
class Url:
    """A URL's parts, as they were typed. As text it has no secrets: see `whole` for those."""

    scheme: str
    user: str
    password: str
    host: str
    path: str
    parameters: tuple[str, ...]  # each is name=value
    fragment: str  # with its #
    mask: str = HIDDEN  # for unknown parameters; it is longer where two URLs differ only in those

    def __str__(self) -> str:
        shown = dict.fromkeys(map(self._shown, self.parameters))
        fragment = f"#{self.mask}" if self._may_end_in_secret else self.fragment
        if self._has_account:
            return self._joined(self.user, self.password and HIDDEN, [*shown], fragment)
        return self._joined((self.user or self.password) and HIDDEN, "", [*shown], fragment)

    def __repr__(self) -> str:
        return f"Url({str(self)!r})"

    @property
    def whole(self) -> str:
        """The URL for its driver, less any credentials that a stored run had masked."""
        url = self.usable()
        password = re.sub("[/?#]", lambda mark: quote(mark[0], safe=""), url.password)
        parameters = [
            one.replace("@", "%40") if is_database(url) else one for one in url.parameters
        ]
        return url._joined(url.user, password, parameters, url.fragment)

    @property
    def dialect(self) -> str:
        return self.scheme.partition("+")[0]

    @property
    def name(self) -> str:
        return f"{self.host}{self.path}".rstrip("/").rpartition("/")[2]

    @property
    def is_partial(self) -> bool:
        """Whether the URL was stored without parts that no environment supplies."""
        return any(map(_is_mask, (*self.parameters, self.fragment[1:])))

    def usable(self) -> "Url":
        """Return the URL without masked credentials, which its driver seeks in the environment."""
        if self.is_partial:
            raise InputError(f"Parts of {self} were kept secret. Give the whole URL again.")
        url = replace(self, parameters=tuple(p for p in self.parameters if not p.endswith(HIDDEN)))
        if HIDDEN in (self.user, self.password):
            return replace(url, user=self.user if self._has_account else "", password="")
        return url

    def split_fragment(self) -> tuple["Url", str]:
        """Return the URL before its #, and the table, query or sheet after it."""
        return replace(self, fragment=""), self.usable().fragment[1:]

    @property
    def _has_account(self) -> bool:
        return self.scheme in _WITH_ACCOUNTS or is_database(self)

    @property
    def _may_end_in_secret(self) -> bool:
        """Whether the # could be a character of the hidden value before it."""
        last = self.parameters[-1] if self.parameters and self.fragment else HIDDEN
        return not (last.endswith(HIDDEN) or _is_harmless(last) or QUERY.match(self.fragment, 1))

    def _shown(self, parameter: str) -> str:
        if _is_harmless(parameter) or _is_mask(parameter):
            return parameter
        return f"{_name(parameter)}={HIDDEN}" if _name(parameter) in _CREDENTIALS else self.mask

    def _joined(self, user: str, password: str, parameters: list[str], fragment: str) -> str:
        login = f"{user}:{password}@" if password else user and f"{user}@"
        query = f"?{'&'.join(parameters)}" if parameters else ""
        return f"{self.scheme}://{login}{self.host}{self.path}{query}{fragment}"


def is_url(text: object) -> bool:
    return isinstance(text, str) and bool(_SCHEME.match(text))


def is_database(place: object) -> bool:
    return isinstance(place, Url) and (place.dialect in _DIALECTS or place.dialect in _installed())


@cache
def _installed() -> set[str]:
    return {entry.name.partition(".")[0] for entry in entry_points(group="sqlalchemy.dialects")}


def location(value: object) -> Path | Url:
    """Return a path or a URL. A stored URL gets its secrets back if this process has them."""
    if isinstance(value, Url):
        return value
    if not isinstance(value, str | Path):
        raise ValueError(f"give a path or a URL; got a {type(value).__name__}.")
    if not is_url(value):
        if _MISSPELT.match(str(value)) and not Path(str(value)[:250]).exists():
            raise _unreadable()
        return Path(value)
    url = _split(str(value))
    if HIDDEN in str(value):
        if known := _given.get(str(url)):
            return known
        if known := _given.get(str(replace(url, fragment=""))):  # another table of its database
            url = replace(known, fragment=url.fragment)
    return url if url.is_partial else remember(url)


def _split(text: str) -> Url:
    """Return the URL's parts. It is refused if its password could end at more than one @."""
    scheme, _, rest = text.partition("://")
    authority = re.split("[/?#]", rest)[0]
    if not _HOST.fullmatch(authority.rpartition("@")[2]) and "@" in rest[len(authority) :]:
        # That was no host, so the /, ? or # belongs to the password.
        end = rest.index("@", len(authority))
        authority = rest[:end] + re.split("[/?#]", rest[end:])[0]
    login, _, host = authority.rpartition("@")
    user, _, password = login.partition(":")
    tail, mark, fragment = rest[len(authority) :].partition("#")
    path, _, query = tail.partition("?")
    if not query and not QUERY.match(fragment):
        fragment, _, query = fragment.partition("?")
    parameters = tuple(filter(None, query.split("&")))
    url = Url(scheme.lower(), user, password, host, path, parameters, mark + fragment)
    unknown = [one for one in parameters if _name(one) not in {*_HARMLESS, *_CREDENTIALS}]
    loose = [password, path, *unknown, "" if QUERY.match(fragment) else fragment]
    could_be_login = (":" in authority or not path) and password != HIDDEN
    has_settings = host and is_database(url) and {*";&="} & {*path}
    is_plain = _HOST.fullmatch(host) and not {*"/?#"} & {*user} and not has_settings
    is_scope = url.scheme.startswith("databricks") and "@" not in rest  # MLflow's SCOPE:PREFIX
    if not (is_plain or is_scope) or (could_be_login and "@" in "".join(loose)):
        raise _unreadable()
    return url


def _unreadable() -> InputError:
    return InputError(
        "A URL cannot be read in just one way, and is not shown since it may hold a password. "
        "Write it in the form scheme://user:password@host:port/path, with %40 for any other @, "
        "and with %23, %2F and %3F for a #, / and ? in the password."
    )


def _name(parameter: str) -> str:
    return parameter.partition("=")[0].lower()


def _is_harmless(parameter: str) -> bool:
    value = unquote_plus(parameter.partition("=")[2])
    return _name(parameter) in _HARMLESS and value != HIDDEN and bool(_PLAIN_VALUE.fullmatch(value))


def _is_mask(text: str) -> bool:
    return set(text) == {"*"}


def remember(url: Url) -> Url:
    """Return the URL, which `location` now finds by its public form and `without_secrets` masks."""

    def target(one: Url) -> list[str]:
        return [one.fragment, *(p for p in one.parameters if _name(p) not in _CREDENTIALS)]

    while target(_given.get(str(url), url)) != target(url):
        if str(longer := replace(url, mask=url.mask + "*")) == str(url):
            break
        url = longer
    _given[str(url)] = url
    hidden = [one for one in url.parameters if not _is_harmless(one)]
    values = [one.partition("=")[2] for one in hidden] + [url.user] * (not url._has_account)
    secrets = [value for value in values if len(value) >= _SHORTEST_VALUE]
    secrets += [url.password] * (len(url.password) >= _SHORTEST_PASSWORD)
    for secret in secrets:
        plain = unquote(secret)
        forms = (secret, plain, repr(plain)[1:-1], quote(plain, safe=""), quote_plus(plain))
        _shown_as.update(dict.fromkeys(forms, HIDDEN))
    _shown_as.update({mark + one: mark + url._shown(one) for one in hidden for mark in "?&"})
    _shown_as.update({f":{url.password}@": f":{HIDDEN}@"} if url.password else {})
    for whole in (url, replace(url, fragment="")):  # its user or database may be like its password
        _shown_as[str(whole)] = str(whole)
    return url


def public(text: str) -> str:
    """Return text that a user typed, with only the harmless parts of any URL that it ends in."""
    start = match.start() if (match := _SCHEME.search(text)) else 0
    try:
        place = location(text[start:])
    except InputError:
        return text[: match.end() if match else 0] + HIDDEN
    return text[:start] + str(place) if isinstance(place, Url) else text


def for_driver(address: str) -> str:
    """Return an `Address` with its secrets."""
    return place.whole if isinstance(place := location(address), Url) else address


def without_secrets(text: str) -> str:
    """Return a library's message or a traceback, less the secrets of every URL given so far.

    What lies in a working copy is named by its URL.
    """
    for folder, bucket in list(stand_ins.items()):
        base, mark, options = str(bucket).partition("?")
        path = re.escape(str(folder)) + r"(\S*?)(?=[.,;:)']*(?:\s|$))"
        text = re.sub(path, f"{base}\\g<1>{mark}{options}", text)
    found = sorted((one for one in list(_shown_as) if one in text), key=len, reverse=True)
    if not found:
        return text
    return re.sub("|".join(map(re.escape, found)), lambda match: _shown_as[match[0]], text)


def _address(text: str) -> str:
    return str(place) if isinstance(place := location(text), Url) else text


Location = Annotated[Path | Url, PlainValidator(location), PlainSerializer(str, when_used="json")]
Address = Annotated[str, AfterValidator(_address)]  # of a server; the setting holds no secret
PublicText = Annotated[str, AfterValidator(lambda text: public(text) if "://" in text else text)]
