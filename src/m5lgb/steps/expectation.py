"""What a fitted model needs of any data that it is to forecast from."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.frequency import Frequency
from m5lgb.data.hierarchy import Level
from m5lgb.data.panel import Panel
from m5lgb.data.texts import EVERY_TEXT, with_baselines
from m5lgb.errors import InputError
from m5lgb.reading.mapping import mapping_of
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading, plain
from m5lgb.reading.side.calendar import (
    PUBLIC_HOLIDAY,
    REGIONAL_HOLIDAY,
    WORKED,
    country_events,
    with_events,
    without_events,
)
from m5lgb.reading.side.future import PlanElsewhereError, with_future
from m5lgb.reading.side.retail_days import RETAIL_DAY
from m5lgb.settings import Settings

log = logging.getLogger(__name__)
_COUNTRY_KINDS = (PUBLIC_HOLIDAY, REGIONAL_HOLIDAY, RETAIL_DAY, WORKED)


class Expectation(Settings):
    frequency: Frequency
    horizon: int
    levels: tuple[Level, ...]
    roles: dict[str, str]
    planned: bool
    periods: int
    last_date: date
    retail_days: bool  # a model that saw none is shown none
    regional_holidays: bool  # likewise
    worked_weekends: bool  # likewise
    offers_end: bool  # whether a price cut with no plan is taken to end
    week_ending: bool  # whether a week goes by its last day
    country: str | None  # whose holidays it saw
    event_names: tuple[str, ...]  # of the events that no country brings
    texts: dict[str, tuple[str, ...]]  # of each known column of text, the baseline first
    ids: dict[str, tuple[str, ...]]  # of each key, by which a respelt one is noticed

    @classmethod
    def from_panel(cls, trained: Panel) -> Self:
        country, events = _country_of(trained), trained.events
        listed = events.filter(~pl.col("kind").is_in(_COUNTRY_KINDS)) if country else events
        derived = {
            "retail_days": RETAIL_DAY in events["kind"],
            "regional_holidays": REGIONAL_HOLIDAY in events["kind"],
            "worked_weekends": WORKED in events["kind"],
            "offers_end": True,
            "country": country,
            "ids": {key: trained.series[key].unique().sort().to_list() for key in trained.keys},
            "texts": trained.source.texts,
            "event_names": listed["name"].unique().sort().to_list(),
        }
        copied = {name: getattr(trained, name) for name in cls.model_fields.keys() - derived.keys()}
        return cls.model_validate(copied | derived)

    def conform(self, data: Panel) -> Panel:
        """Return `data` with the levels and horizon of training, or raise what differs."""
        needed = {name for level in self.levels for name in level} | set(self.roles.values())
        data = respelt(data, needed)
        if set(data.keys) != set(self.levels[-1]) or not needed <= set(data.series.columns):
            raise InputError(
                f"The model needs the keys {list(self.levels[-1])} and the columns "
                f"{sorted(needed)}, but this data has the keys {list(data.keys)} and the columns "
                f"{data.series.columns}. Set data.columns to match, or train again."
            )
        if data.frequency != self.frequency:
            raise InputError(
                f"The model is for {self.frequency} data, and this is {data.frequency}."
            )
        if data.last_date < self.last_date:
            log.warning(
                "The models saw sales up to %s: this forecast is no fair test.", self.last_date
            )
        if data.periods < min(self.periods, data.frequency.year):
            log.warning("This data has less history than the features use. Include older sales.")
        self._check_prices(data)
        data = self._with_assumptions(data)
        data = self._with_holidays(data)
        self._warn_of_lost_events(data)
        data = data if self.retail_days else without_events(data, RETAIL_DAY)
        data = data if self.regional_holidays else without_events(data, REGIONAL_HOLIDAY)
        data = data if self.worked_weekends else without_events(data, WORKED)
        return replace(
            data.cut(None, self.horizon),
            levels=self.levels,
            roles=self.roles,
            planned=self.planned,
            week_ending=self.week_ending,
        )

    def texts_of(self, known: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """Return `data.format.texts` for these columns, so that they give the model's flags."""
        return {name: self.texts.get(name, EVERY_TEXT) for name in known}

    def _check_prices(self, data: Panel) -> None:
        """Refuse planned changes of price that the model would ignore."""
        if self.planned or not data.planned or data.prices is None:
            return
        ahead = data.prices.dense(data.periods - 1)
        if data.source.reading.get("plans") and (np.abs(np.diff(ahead)) > 0).any():
            raise InputError(
                "The model learned no planned prices, so it would ignore the plan's. Train with "
                "the plan as data.future=, or leave its prices out."
            )

    def _with_assumptions(self, data: Panel) -> Panel:
        """Return the data with the model's flags and assumed prices, under its own plans."""
        rebased = planned = with_baselines(data, self.texts)
        if data.prices and data.planned and data.source.stated_until and not self.offers_end:
            stated = int(np.sum(data.dates <= np.datetime64(data.source.stated_until)))
            planned = replace(planned, prices=data.prices.until(stated).carried(len(data.dates)))
        elif rebased.known.keys() <= data.known.keys():
            return rebased
        form = Format.parse((mapping_of(data.source.reading) or {}).get("format", {}))
        for plan in data.source.reading.get("plans", ()):
            with suppress(PlanElsewhereError):
                planned = with_future(planned, plan, Reading(form, asked=[]).for_side_tables())
        return replace(rebased, known=planned.known, prices=planned.prices)

    def _with_holidays(self, data: Panel) -> Panel:
        """Return the data with the holidays of the model's country, if it names none itself."""
        country = _country_of(data)
        if self.country and not country:
            return with_events(data, country_events(data, self.country))
        if self.country and country and country.casefold() != self.country.casefold():
            log.warning("The model learned the holidays of %s, not of %s.", self.country, country)
        elif self.retail_days and RETAIL_DAY not in data.events["kind"]:
            log.warning("The model learned holidays that these sales lack. Give data.country=.")
        return data

    def _warn_of_lost_events(self, data: Panel) -> None:
        if self.event_names and not data.events["name"].is_in(self.event_names).any():
            log.warning(
                "The model learned events that these sales lack, such as %s. Give data.events=.",
                self.event_names[0],
            )


def _country_of(panel: Panel) -> str | None:
    return (panel.source.reading.get("settings") or {}).get("country") or None


def respelt(data: Panel, names: set[str]) -> Panel:
    """Return the data with its columns spelt as in `names`, such as `store` for `Store`."""
    spelling = {plain(name): name for name in names - set(data.series.columns)}
    new = {name: spelling.get(plain(name), name) for name in data.series.columns}
    keys = tuple(new[key] for key in data.keys)
    return replace(data, series=data.series.rename(new), levels=(keys,))
