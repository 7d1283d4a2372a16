"""How far a pattern that was seen on other occasions should be believed on this one.

An occasion is a year, one occurrence of an event, or a week. Each cell of an occasion is predicted
from the same cell of the others, never from itself. The weight of that prediction is its slope on
what then happened, so a pattern counts only as far as it has repeated. The slopes of the series
are shrunk towards their common one (empirical Bayes: Efron and Morris, 1975).
"""

from dataclasses import dataclass

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.compiled import compiled, compiled_sums
from m5lgb.models.prepare.calendar.priors import Priors
from m5lgb.models.prepare.calendar.recency import Recency
from m5lgb.models.prepare.calendar.rules import CalendarRules

_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-9)


@dataclass(frozen=True, eq=False)
class Occasions:
    """Arrays are [series, occasions, cells]. Nothing is `expected` where sales are unknown."""

    sales: Floats
    expected: Floats
    rules: CalendarRules
    priors: Priors
    relevance: Floats | Recency  # [occasion predicted, occasion seen], with a zero diagonal
    prior: float  # the weight of a pattern that has had no chance to repeat
    wandering: bool = False  # neighbouring cells err together, so only their changes are evidence
    # For events, of which many are tried on each row: a cell needs two occasions, and in a noisy
    # row it must also stand out.
    sceptical: bool = False

    def factors(self) -> Floats:
        """The multiplier of each cell. Cells that stand out are weighed apart from the rest."""
        expected = self.expected
        usual = _total(expected) / (_total(expected > 0) + _TINY)
        precision = expected / (expected + (self.rules.ample_units + usual / 2))
        ratio = self.sales / (expected + _TINY)
        change, standing_out, count, miss = self._changes(ratio, precision)
        outcome, testable = ratio - 1, precision * (count > 0)
        first = self._believed("peaks", standing_out, outcome, testable, count)
        second = self._believed("rest", change - first, outcome - first, testable, count)
        if self.sceptical:
            second /= 1 + (miss / self.rules.steady) ** 4
        return np.asarray(np.maximum(1 + first + second, self.rules.least_pattern))

    def _changes(self, ratio: Floats, precision: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """What the other occasions show of each cell, the part of it that stands out, and their
        effective number. Last comes each row's usual miss."""
        relevance, weighted = self.relevance, precision * ratio
        moments = [relevance @ values for values in (precision, weighted, weighted * ratio)]
        squared = [relevance**2 @ values for values in (precision**2, precision)]
        cells = tuple(map(_rows, [ratio, precision, self._support(precision), *moments, *squared]))
        results, miss = np.empty((3, *cells[0].shape), np.float32), np.empty(len(ratio), np.float32)
        degrees, significant = self.rules.prior_degrees, self.rules.significant
        _compare(cells, np.float32(degrees), np.float32(significant), results, miss)
        change, standing_out, count = results.reshape(3, *ratio.shape)
        return change, standing_out, count, miss[:, None, None]

    def _support(self, precision: Floats) -> Floats:
        """From 0 to 1: whether the other occasions held enough units, and were several."""
        units = (self.relevance @ self.expected) / (self.relevance.max() + _TINY)
        support = units / (units + self.rules.prior_units)
        if self.sceptical:
            sums = [np.einsum("soc->sc", x)[:, None] for x in (precision, precision**2)]
            occasions = sums[0] ** 2 / (sums[1] + _TINY)  # Kish's effective number
            support *= np.clip(2 * occasions - 3, 0, 1)
        return np.asarray(support)

    def _believed(
        self, name: str, pattern: Floats, outcome: Floats, precision: Floats, count: Floats
    ) -> Floats:
        """The pattern, times the shrunk slope of the outcome on it."""
        tested = np.vecdot(_rows(precision), _rows(count)) / (_total(precision).ravel() + _TINY)
        prior, priors = self.prior / (1 + (name == "rest")), self.priors.under(name)
        x, y = pattern, outcome
        if self.wandering:
            x, y = np.diff(x), np.diff(y)
            precision = np.minimum(precision[..., 1:], precision[..., :-1])
        slopes, variances = np.empty((2, len(pattern)), np.float32)
        _regress(_rows(x), _rows(y), _rows(precision), slopes, variances)
        # A fall that was seen once is more often an accident than a rise is.
        rises = self._shrunk(slopes, variances, prior, priors.under("rises"))
        falls = self._shrunk(slopes, variances, prior**2, priors.under("falls")) if prior else rises
        believed = np.empty(pattern.shape, np.float32)
        _weigh(_rows(pattern), _rows(count), tested, rises, falls, _rows(believed))
        return believed

    def _shrunk(self, slopes: Floats, variances: Floats, prior: float, priors: Priors) -> Floats:
        between = self.rules.slope_spread**2
        weights = 1 / (variances + between)
        total, weight = (weights * slopes).sum() + prior / between, weights.sum() + 1 / between
        common = priors.get("slope", lambda: float(total / weight))
        return np.asarray(np.clip(common + between * weights * (slopes - common), 0, 1), np.float32)


def _rows(values: np.ndarray) -> Floats:
    return np.ascontiguousarray(values, np.float32).reshape(len(values), -1)


def _total(values: np.ndarray) -> Floats:
    rows = _rows(values)
    return np.asarray(rows @ np.ones(rows.shape[1], np.float32))[:, None, None]


@compiled_sums
def _compare(
    cells: tuple[Floats, ...],
    prior_degrees: np.float32,
    significant: np.float32,
    results: Floats,
    misses: Floats,
) -> None:
    """Arrays are [series, cells]. The last five `cells` are sums over the other occasions."""
    ratio, precision, support = cells[0], cells[1], cells[2]
    weight, first_moment, second_moment = cells[3], cells[4], cells[5]
    squared_weight, squared_relevance = cells[6], cells[7]
    change, standing_out, count = results[0], results[1], results[2]
    for s in range(len(ratio)):
        total = squares = missed = _ZERO
        for c in range(ratio.shape[1]):
            mean = (first_moment[s, c] + _TINY) / (weight[s, c] + _TINY)
            total += precision[s, c]
            squares += precision[s, c] * precision[s, c]
            missed += precision[s, c] * abs(ratio[s, c] - mean)
        misses[s] = miss = missed / (total + _TINY)
        typical = miss * miss * squares / (total + _TINY)
        for c in range(ratio.shape[1]):
            mean = (first_moment[s, c] + _TINY) / (weight[s, c] + _TINY)
            square = (second_moment[s, c] + _TINY) / (weight[s, c] + _TINY)
            spread = max(square - mean * mean, _ZERO)
            others = weight[s, c] * weight[s, c] / (squared_weight[s, c] + _TINY * _TINY)
            evidence = weight[s, c] * weight[s, c] / (squared_relevance[s, c] + _TINY * _TINY)
            # A cell's variance between occasions, shrunk towards what the row's usual miss implies.
            noise = typical * others / (evidence + _TINY) * (mean + _ONE) / (_ONE + _ONE)
            degrees = max(others - _ONE, _ZERO) + prior_degrees
            variance = (spread * others + prior_degrees * noise) / degrees
            shown = (mean - _ONE) * support[s, c]
            chance = significant * variance / (others * shown * shown + _TINY)
            change[s, c], count[s, c] = shown, others
            standing_out[s, c] = shown * max(_ONE - chance, _ZERO)


@compiled_sums
def _regress(
    pattern: Floats, outcome: Floats, precision: Floats, slopes: Floats, variances: Floats
) -> None:
    """Each row's weighted slope through zero, and its variance."""
    for s in range(len(pattern)):
        x, y, w = pattern[s], outcome[s], precision[s]
        squares = products = known = plain = sandwich = _ZERO
        for c in range(len(x)):
            squares += w[c] * x[c] * x[c]
            products += w[c] * x[c] * y[c]
            known += _ONE if w[c] > 0 else _ZERO
        slope = products / (squares + _TINY)
        held = min(max(slope, _ZERO), _ONE)
        for c in range(len(x)):
            residual = y[c] - held * x[c]
            score = w[c] * x[c] * residual
            plain += w[c] * residual * residual
            sandwich += score * score
        # The sandwich variance, or the plain one if that is larger. Each pair of occasions is
        # counted twice, once in each direction.
        variance = 2 * max(sandwich, squares * plain / (known + _TINY)) / (squares**2 + _TINY**2)
        slopes[s] = min(max(float(slope), -0.5), 1.5)
        variances[s] = variance + 1e-4 if squares > _TINY else np.inf


@compiled
def _weigh(
    pattern: Floats, count: Floats, tested: Floats, rises: Floats, falls: Floats, believed: Floats
) -> None:
    """The mean of more occasions than were tested is more reliable (Spearman and Brown)."""
    for s in range(len(pattern)):
        rise, fall, occasions = rises[s], falls[s], max(tested[s], _ONE)
        for c in range(pattern.shape[1]):
            slope = fall if pattern[s, c] < 0 else rise
            odds = slope * count[s, c] / occasions
            believed[s, c] = pattern[s, c] * (odds / (odds + _ONE - slope + _TINY))
