"""Month names in other languages, from the Unicode locale data that Babel carries."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from babel import Locale

from m5lgb.errors import InputError

_LANGUAGES = (
    "de de_AT fr es pt it nl da sv nb fi is pl cs sk sl hr sr sr_Latn hu ro bg el tr ru uk "
    "et lv lt ca gl eu ga cy sq mk id ms fil af sw he ar"
)
_ENGLISH = "january february march april may june july august september october november december"
_WORD = re.compile(r"[^\W\d_]{3,}")
# Perhaps a weekday and a day, then a month and a year; or a year and then a month.
_DATED = re.compile(
    r"(\D{0,15}\d\d?\D{1,5})?[^\W\d_]{3,}\D{0,6}(\d\d,? )?(19|20)?\d\d(\s?\w\.)?"
    r"|(19|20)?\d\d\D{1,3}[^\W\d_]{3,}\.?(\D\d\d?\.?)?"
)


def english_month(word: str) -> int | None:
    months = (n for n, name in enumerate(_ENGLISH.split(), 1) if name.startswith(word.lower()))
    return next(months, None) if len(word) >= 3 else None


def in_english(values: Sequence[str]) -> list[str]:
    """Return them with English months, if one language makes months of more of their words."""
    # Of two words the last counts, since the first is then a weekday.
    words = {value: _last_word(value) for value in values if _DATED.fullmatch(value)}
    if (english := sum(bool(english_month(word)) for word in words.values())) == len(words):
        return list(values)
    readings = [
        {value: month for value, word in words.items() if (month := _month(word, language))}
        for language in _LANGUAGES.split()
    ]
    best = max(readings, key=lambda months: (len(months), len(set(months.values()))))
    # One name alone is as likely to be a label, as in "Set 12".
    has_year = any(re.search(r"(19|20)\d\d", value) for value in best)
    if len(best) <= english or (count := len(set(best.values()))) < 2 - has_year:
        return list(values)
    if any(
        r != best and r.keys() == best.keys() and len({*r.values()}) == count > 1 for r in readings
    ):
        raise InputError(f"Dates like {min(best)!r} differ by language. Write them as 2024-01.")
    return [_rewritten(value, best[value]) if value in best else value for value in values]


@cache
def _month(word: str, language: str) -> int | None:
    """Return the month of this name, or of this start of one, or of letters as in Mrz."""
    for pattern in (f"{word}$", word, ".?".join(word) if len(word) == 3 else word):
        if len(months := {n for name, n in _names(language) if re.match(pattern, name)}) == 1:
            return months.pop()
    return None


@cache
def _names(language: str) -> set[tuple[str, int]]:
    months = Locale.parse(language).months
    forms = (months[use][width] for use in months for width in ("wide", "abbreviated"))
    return {(_last_word(name), month) for form in forms for month, name in form.items()}


def _last_word(text: str) -> str:
    letters = (
        c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c)
    )
    return "".join(_WORD.findall("".join(letters))[-1:])


def _rewritten(value: str, month: int) -> str:
    numbers = re.findall(r"\d+", value)
    at = 0 if re.match(r"\D", value) and len(numbers) == 1 else 1
    return " ".join([*numbers[:at], _ENGLISH.split()[month - 1], *numbers[at:]])
