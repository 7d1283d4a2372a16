"""The history that models see where items follow one another.

A panel holds what each item really sold, for scores and reviews. Models get a copy of it, with the
same series, in which the sales of an item that has ended have moved to its successor.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from m5lgb.data.arrays import Floats, first_sale
from m5lgb.data.grid import Grid
from m5lgb.data.panel import NEVER, Panel
from m5lgb.data.succession import Link, links_of

_REGULAR_DAYS = 91  # the regular price is the highest in so many


def with_moved_histories(history: Panel) -> Panel:
    """Return the history with ended items' sales moved to their successors.

    An item that has yet to end keeps its history, and is forecast under its successor's plans.
    """
    if not history.successors:
        return history
    links = [link for link in links_of(history) if not link.keep_old]
    draft = _Draft(history, links)
    ended = [link for link in links if link.period <= history.periods]
    for link in ended:
        draft.inherit(link)
        draft.sales[link.old], draft.listed[link.old] = 0, NEVER
    for link in reversed([link for link in links if link.period > history.periods]):
        draft.stand_in(link)
    return draft.panel()


def with_copied_histories(history: Panel, moved: Panel) -> tuple[Panel, list[Link]]:
    """Return `moved` with a history for each young item that is like another, and their links.

    Its sums count those units twice, so it serves only to forecast the young items.
    """
    links = links_of(history)
    likes = [_between_heirs(link, links, history.periods) for link in links if link.keep_old]
    is_young = moved.starts > max(moved.periods - moved.frequency.year, 0)
    likes = [link for link in likes if is_young[link.new] and link.old != link.new]
    draft, models, used = _Draft(moved, likes), Counter(link.new for link in likes), []
    for link in likes:
        if (draft.sales[link.old] > 0).any():
            draft.copy(replace(link, factor=link.factor / models[link.new]), moved.starts[link.new])
            used.append(link)
    return draft.panel(), used


def _between_heirs(like: Link, links: list[Link], origin: int) -> Link:
    """Return the link between whichever items have replaced its two since."""
    for link in (link for link in links if not link.keep_old and link.period <= origin):
        if link.old == like.old:
            like = replace(like, old=link.new, factor=like.factor / link.factor)
        if link.old == like.new:
            like = replace(like, new=link.new, factor=like.factor * link.factor)
    return like


class _Rows(dict[int, Floats]):
    """Some series' values in a grid, to be changed."""

    def __init__(self, grid: Grid, links: list[Link]) -> None:
        series = sorted({row for link in links for row in (link.old, link.new)})
        super().__init__((row, grid.values[grid.rows[row], grid.columns]) for row in series)
        self._grid = grid

    def grid(self) -> Grid:
        if not self:
            return self._grid
        grid, changed = self._grid, np.stack(list(self.values()))
        # Periods go on sharing a column unless a change falls between them.
        differs = (np.diff(np.nan_to_num(changed, nan=-1), axis=1) != 0).any(axis=0)
        starts = np.r_[True, differs | (np.diff(grid.columns) != 0)]
        rows = grid.rows.copy()
        rows[list(self)] = len(grid.values) + np.arange(len(self))
        values = np.vstack([grid.values[:, grid.columns[starts]], changed[:, starts]])
        return Grid(values, rows, np.cumsum(starts) - 1).take(slice(None))


class _Draft:
    """A panel whose linked series are being rewritten."""

    def __init__(self, history: Panel, links: list[Link]) -> None:
        self._history, self._quarter = history, history.frequency.periods(_REGULAR_DAYS)
        self.sales = history.sales.copy() if links else history.sales
        self.listed = history.listed.copy()
        self._prices = _Rows(history.prices, links) if history.prices else None
        self._closed = _Rows(history.closed, links) if history.closed else None
        self._known = {name: _Rows(grid, links) for name, grid in history.known.items()}
        self._past = {name: _Rows(grid, links) for name, grid in history.past.items()}

    def panel(self) -> Panel:
        return replace(
            self._history,
            successors=(),
            sales=self.sales,
            listed=self.listed,
            prices=None if self._prices is None else self._prices.grid(),
            closed=None if self._closed is None else self._closed.grid(),
            known={name: rows.grid() for name, rows in self._known.items()},
            past={name: rows.grid() for name, rows in self._past.items()},
        )

    def inherit(self, link: Link) -> None:
        """Give the new series both items' sales, and the promotions planned for either."""
        old, new = self.sales[link.old] * link.factor, self.sales[link.new]
        periods, start = np.arange(len(new)), int(first_sale(new[None])[0])
        # An item's unknown periods outside its life must not hide the other's sales.
        is_over = (periods >= link.period) | (periods < first_sale(old[None])[0])
        old = np.where(is_over, np.nan_to_num(old), old)
        is_early = (periods < start) & ((periods < link.period) | (old > 0))
        self.sales[link.new] = old + np.where(is_early, 0, new)
        self._prepend(link, max(min(start, link.period), 0))
        for rows in self._known.values():
            _fill_in(rows[link.new], rows[link.old], self._history.periods)

    def copy(self, link: Link, start: int) -> None:
        """Give the new series the old one's sales, up to the `start` of its own."""
        inherited = self.sales[link.old, :start] * link.factor
        if not (self.sales[link.new, :start] > 0).any():
            self.sales[link.new, :start] = 0
        self.sales[link.new, :start] += inherited
        is_unsold = start == self._history.periods  # its own prices then begin with its launch
        self._prepend(link, max(start, link.period) if is_unsold else start)

    def stand_in(self, link: Link) -> None:
        """Give the old series the new one's plans, so that it is forecast past its end."""
        start = link.period
        if not (self.sales[link.new] > 0).any():
            self.listed[link.new] = NEVER  # or it would get its neighbours' forecast as well
        for rows in self._known.values():
            plans = rows[link.new].copy()
            _fill_in(plans, rows[link.old], start)
            rows[link.old][start:] = plans[start:]
        if self._closed is not None:
            self._closed[link.old][start:] = self._closed[link.new][start:]
        if self._prices is not None:
            old, new = self._prices[link.old], self._prices[link.new]
            if np.fmin.reduce(new[start:], initial=np.inf) < _highest(new[start:]):
                planned = new[start:] / self._price_ratio(old, new, start)
                old[start:] = np.where(np.isnan(planned), old[start:], planned)

    def _prepend(self, link: Link, switch: int) -> None:
        """Give the new series the old one's prices, closures and columns before `switch`."""
        self.listed[link.new] = min(self.listed[link.old], self.listed[link.new])
        for rows in filter(None, (self._closed, *self._known.values(), *self._past.values())):
            rows[link.new][:switch] = rows[link.old][:switch]
        if self._prices is not None:
            old, new = self._prices[link.old], self._prices[link.new]
            inherited = np.isnan(new) | ((np.arange(len(new)) < switch) & ~np.isnan(old))
            new[inherited] = old[inherited] * self._price_ratio(old, new, switch)

    def _price_ratio(self, old: Floats, new: Floats, switch: int) -> float:
        """Return the regular prices' ratio, so a cheaper successor looks like no promotion."""
        before = old[max(switch - self._quarter, 0) : switch + 1]
        after = new[switch:][~np.isnan(new[switch:])][: self._quarter]
        regular = _highest(after), _highest(before)
        return regular[0] / regular[1] if all(regular) else 1.0


def _highest(prices: Floats) -> float:
    return float(np.fmax.reduce(prices, initial=0))


def _fill_in(plans: Floats, others: Floats, start: int) -> None:
    plans[start:] = np.where(plans[start:] == 0, others[start:], plans[start:])
