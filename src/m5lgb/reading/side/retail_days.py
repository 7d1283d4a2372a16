"""Days that move a country's sales without being public holidays."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import cast

import holidays
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter
from dateutil.relativedelta import SU, TH, relativedelta

RETAIL_DAY = "Retail day"  # their kind among the events
_RAMADAN_DAYS = 30
RAMADAN = "Ramadan"
_SECOND_SUNDAY_OF_MAY = (
    "AG AI AS AT AU AW BB BD BE BG BM BN BQ BR BS BT BW BZ CA CH CL CN CO CU CV CW CY CZ DE DK DM "
    "EC EE ET FI FJ GD GH GR GU GY HK HN HR IN IS IT JM JP KH KN LC LI LK LR LV MM MO MP MT MY NA "
    "NL NZ PE PG PH PK PR SG SK SR SX TO TR TT TW TZ UA UG UM US UY VC VE VI VN WS ZA ZM ZW"
)
# A month, a day, and whether it is the first Sunday from that day on. Other countries get no
# Mother's Day, unless it is a public holiday there.
_MOTHERS_DAYS = {
    _SECOND_SUNDAY_OF_MAY: (5, 8, True),
    "AO ES HU LT MZ PT RO": (5, 1, True),
    "DO DZ FR HT MA MU SE": (5, 25, True),
    "NO": (2, 8, True),
    "AR": (10, 15, True),
    "RU": (11, 24, True),
    "SI": (3, 25, False),
    "PY": (5, 15, False),
    "PL": (5, 26, False),
    "BO": (5, 27, False),
    "MX GT SV": (5, 10, False),
    "KR": (5, 8, False),
    "TH": (8, 12, False),
    "ID": (12, 22, False),
    "AE BH EG IQ JO KW LB LY OM PS QA SA SD YE": (3, 21, False),
}
_MOTHERING_SUNDAY = ("GB", "UK", "IE", "IM", "NG")  # the fourth Sunday of Lent
_ORTHODOX = ("BG", "BY", "CY", "ER", "ET", "GE", "GR", "MD", "ME", "MK", "RO", "RS", "RU", "UA")


def retail_days(
    country: str, public: holidays.HolidayBase, years: Iterable[int]
) -> Iterator[tuple[date, str]]:
    """Yield each date and name, but for days that are public holidays there every year."""
    calendars = [_yearly(country, year) for year in years]
    for name in calendars[0]:
        if not all(days[name] in public for days in calendars):
            yield from ((days[name], name) for days in calendars)
    for feast in _ends_of_ramadan(public):
        yield from ((feast - timedelta(n), RAMADAN) for n in range(1, _RAMADAN_DAYS + 1))


def _yearly(country: str, year: int) -> dict[str, date]:
    thanksgiving = date(year, 11, 1) + relativedelta(weekday=TH(4))
    days = {
        "Valentine's Day": date(year, 2, 14),
        "Easter Sunday": easter(year, EASTER_ORTHODOX if country in _ORTHODOX else EASTER_WESTERN),
        "Mother's Day": _mothers_day(country, year),
        "Halloween": date(year, 10, 31),
        "Black Friday": thanksgiving + timedelta(1),
        "Cyber Monday": thanksgiving + timedelta(4),
        "Christmas Eve": date(year, 12, 24),
        "New Year's Eve": date(year, 12, 31),
    }
    return {name: day for name, day in days.items() if day}


def _mothers_day(country: str, year: int) -> date | None:
    if country in _MOTHERING_SUNDAY:
        return cast(date, easter(year) - timedelta(weeks=3))
    rules = (rule for countries, rule in _MOTHERS_DAYS.items() if country in countries.split())
    if (rule := next(rules, None)) is None:
        return None
    month, day, sunday = rule
    usual = cast(date, date(year, month, day) + relativedelta(weekday=SU if sunday else None))
    gives_way = country == "FR" and usual == easter(year) + timedelta(weeks=7)  # to Pentecost
    return usual + timedelta(weeks=gives_way)


def _ends_of_ramadan(public: holidays.HolidayBase) -> list[date]:
    """Return the first day of each Eid al-Fitr, where that is a public holiday."""
    days = [date.min, *sorted(day for day, name in public.items() if _is_eid(name))]
    return [day for before, day in pairwise(days) if (day - before).days > 2 * _RAMADAN_DAYS]


def _is_eid(name: str) -> bool:
    return any("Fitr" in feast and "Eve" not in feast for feast in name.split("; "))
