"""How far a pattern that was seen on other occasions should be believed on this one.

An occasion is a year, one occurrence of an event, or a week. Each cell of an occasion is predicted
from the same cell of the others, never from itself. The weight of that prediction is its slope on
what then happened, so a pattern counts only as far as it has repeated. The slopes of the series
are shrunk towards their common one (empirical Bayes: Efron and Morris, 1975).
"""

from dataclasses import dataclass

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.compiled import compiled, compiled_sums, for_loops
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.recency import Recency
from m5lgb.steps.prepare.calendar.rules import CalendarRules

_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-9)


@dataclass(frozen=True, eq=False)
class Occasions:
    """Sales and expected sales as [series, occasions, cells]. Unknown sales expect nothing."""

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
        """Return the multiplier of each cell.

        Cells that stand out are weighed apart from the rest.
        """
        change, standing_out, count, outcome, testable, miss = self._evidence()
        first = self._credible_part("peaks", standing_out, outcome, testable, count)
        second = self._credible_part("rest", change - first, outcome - first, testable, count)
        if self.sceptical:
            second /= 1 + (miss[:, None] / self.rules.steady) ** 4
        return np.maximum(1 + first + second, self.rules.least_pattern).reshape(self.sales.shape)

    def _evidence(self) -> tuple[Floats, ...]:
        """Return five arrays [series, all its cells], and each series' usual relative error.

        They are the change that the other occasions show in a cell, the part of it that stands out,
        their effective number, the change that happened, and the precision with which that tests
        them.
        """
        rules, (series, occasions, cells) = self.rules, self.sales.shape
        terms = np.empty((6, series, occasions * cells), np.float32)
        ratio = _rows(self.sales).copy()
        _terms(ratio, _rows(self.expected), np.float32(rules.ample_units), terms)
        plain = self.relevance @ terms[:4].reshape(-1, occasions, cells)
        squared = self.relevance**2 @ terms[4:].reshape(-1, occasions, cells)
        sums = (*plain.reshape(4, series, -1), *squared.reshape(2, series, -1))
        results, miss = np.empty((5, *ratio.shape), np.float32), np.empty(series, np.float32)
        half_support = rules.prior_units * (self.relevance.max() + _TINY)
        constants = np.array([rules.prior_degrees, rules.significant, half_support], np.float32)
        _compare(ratio, terms[1], sums, cells * self.sceptical, constants, results, miss)
        return *results, miss

    def _credible_part(
        self, name: str, pattern: Floats, outcome: Floats, precision: Floats, count: Floats
    ) -> Floats:
        """Return the pattern, times the shrunk slope of the outcome on it."""
        prior, priors = self.prior / (1 + (name == "rest")), self.priors.under(name)
        x, y, weight = pattern, outcome, precision
        if self.wandering:
            x, y, weight = (values.reshape(self.sales.shape) for values in (x, y, weight))
            x, y, weight = map(
                _rows, [np.diff(x), np.diff(y), np.minimum(weight[..., 1:], weight[..., :-1])]
            )
        slopes, variances = np.empty((2, len(pattern)), np.float32)
        _regress(x, y, weight, slopes, variances)
        # A fall that was seen once is more often an accident than a rise is.
        rises = self._shrunk(slopes, variances, prior, priors.under("rises"))
        falls = self._shrunk(slopes, variances, prior**2, priors.under("falls")) if prior else rises
        believed = np.empty_like(pattern)
        _weigh(pattern, count, precision, rises, falls, believed)
        return believed

    def _shrunk(self, slopes: Floats, variances: Floats, prior: float, priors: Priors) -> Floats:
        between = self.rules.slope_spread**2
        weights = 1 / (variances + between)

        def pooled_slope() -> float:
            total, weight = (weights * slopes).sum() + prior / between, weights.sum() + 1 / between
            return float(total / weight)

        common = priors.get("slope", pooled_slope)
        return np.asarray(common + between * weights * (slopes - common), np.float32)


def _rows(values: np.ndarray) -> Floats:
    return np.ascontiguousarray(values, np.float32).reshape(len(values), -1)


@compiled_sums
def _terms(ratio: Floats, expected: Floats, ample_units: np.float32, terms: Floats) -> None:
    """Turn sales into their `ratio` to the expected, and fill the `terms` to sum over occasions.

    The last two terms are for the squared relevance.
    """
    for s in range(len(ratio)):
        total = known = _ZERO
        for c in range(ratio.shape[1]):
            total += expected[s, c]
            known += _ONE if expected[s, c] > 0 else _ZERO
        ample = ample_units + total / (known + _TINY) / (_ONE + _ONE)
        for c in range(ratio.shape[1]):
            ratio[s, c] /= expected[s, c] + _TINY
        for c in range(ratio.shape[1]):
            terms[1, s, c] = expected[s, c] / (expected[s, c] + ample)
        precision = terms[1, s]
        for c in range(ratio.shape[1]):
            terms[0, s, c], terms[2, s, c] = expected[s, c], precision[c] * ratio[s, c]
        for c in range(ratio.shape[1]):
            terms[3, s, c] = precision[c] * ratio[s, c] * ratio[s, c]
        for c in range(ratio.shape[1]):
            terms[4, s, c], terms[5, s, c] = precision[c] * precision[c], precision[c]


@compiled_sums
def _compare(
    ratio: Floats,
    precision: Floats,
    sums: tuple[Floats, ...],
    doubted_cells: int,
    constants: Floats,
    results: Floats,
    misses: Floats,
) -> None:
    """Fill `results` and `misses` as `_evidence` returns them, from `sums` over other occasions."""
    units, weight, first_moment, second_moment, squared_weight, squared_relevance = sums
    prior_degrees, significant, half_support = constants[0], constants[1], constants[2]
    change, standing_out, count = results[0], results[1], results[2]
    several = np.ones(ratio.shape[1], np.float32)
    for s in range(len(ratio)):
        if doubted_cells:
            _seen_on_several(precision[s], doubted_cells, several)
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
            shown = (mean - _ONE) * several[c] * units[s, c] / (units[s, c] + half_support)
            chance = significant * variance / (others * shown * shown + _TINY)
            change[s, c], count[s, c] = shown, others
            standing_out[s, c] = shown * max(_ONE - chance, _ZERO)
        for c in range(ratio.shape[1]):
            results[3, s, c] = ratio[s, c] - _ONE
            results[4, s, c] = precision[s, c] if count[s, c] > 0 else _ZERO


@for_loops
def _seen_on_several(precision: Floats, cells: int, several: Floats) -> None:
    """Fill `several` from 0 to 1, as Kish's effective number of occasions goes from 1.5 to 2."""
    for cell in range(cells):
        total = squares = 0.0
        for c in range(cell, len(precision), cells):
            total, squares = total + precision[c], squares + precision[c] * precision[c]
        share = min(max(float(2 * total * total / (squares + _TINY)) - 3, 0.0), 1.0)
        for c in range(cell, len(precision), cells):
            several[c] = share


@compiled_sums
def _regress(
    pattern: Floats, outcome: Floats, precision: Floats, slopes: Floats, variances: Floats
) -> None:
    """Fill in each row's weighted slope through zero, and its variance."""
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
    pattern: Floats,
    count: Floats,
    precision: Floats,
    rises: Floats,
    falls: Floats,
    believed: Floats,
) -> None:
    """Fill `believed` with the pattern times its reliability, by the Spearman-Brown formula.

    The mean of more occasions than were tested is more reliable.
    """
    for s in range(len(pattern)):
        tested = total = _ZERO
        for c in range(pattern.shape[1]):
            tested += precision[s, c] * count[s, c]
            total += precision[s, c]
        rise, fall = min(max(rises[s], _ZERO), _ONE), min(max(falls[s], _ZERO), _ONE)
        occasions = max(tested / (total + _TINY), _ONE)
        for c in range(pattern.shape[1]):
            slope = fall if pattern[s, c] < 0 else rise
            odds = slope * count[s, c] / occasions
            believed[s, c] = pattern[s, c] * (odds / (odds + _ONE - slope + _TINY))
