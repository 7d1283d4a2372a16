"""Where a score on M5's test days would have come among the top 50 of each track.

The scores are those that the organisers published (Makridakis, Spiliotis and Assimakopoulos).
"""

from bisect import bisect_left

from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scores
from m5lgb.reading import m5
from m5lgb.steps.forecast import M5_QUANTILES

_TEST = (1941, 28, 30_490)  # the origin, the horizon and the series
_TOP_50 = {
    "wrmsse": (
        0.52044, 0.52816, 0.53572, 0.53583, 0.53605, 0.54433, 0.54643, 0.54689, 0.54705,
        0.54747, 0.54891, 0.54980, 0.55041, 0.55157, 0.55175, 0.55183, 0.55241, 0.55491,
        0.55620, 0.55691, 0.55725, 0.55757, 0.55757, 0.55778, 0.55896, 0.55900, 0.56048,
        0.56131, 0.56152, 0.56323, 0.56365, 0.56438, 0.56649, 0.56661, 0.56747, 0.56785,
        0.56800, 0.56831, 0.56983, 0.56989, 0.57013, 0.57018, 0.57093, 0.57352, 0.57378,
        0.57457, 0.57462, 0.57591, 0.57595, 0.57599,
    ),
    "wspl": (
        0.15420, 0.15891, 0.15893, 0.15958, 0.16147, 0.16157, 0.16161, 0.16200, 0.16334,
        0.16342, 0.16446, 0.16474, 0.16722, 0.16788, 0.16816, 0.16931, 0.16932, 0.17008,
        0.17027, 0.17056, 0.17092, 0.17092, 0.17092, 0.17154, 0.17179, 0.17239, 0.17248,
        0.17276, 0.17304, 0.17340, 0.17351, 0.17362, 0.17389, 0.17400, 0.17427, 0.17441,
        0.17505, 0.17617, 0.17685, 0.17702, 0.17739, 0.17751, 0.17760, 0.17771, 0.17779,
        0.17819, 0.17841, 0.17851, 0.17866, 0.17904,
    ),
}  # fmt: skip


def places(window: Window, fold: Scores, probabilities: tuple[float, ...]) -> dict[str, int | None]:
    """Return each metric's place in M5, or None outside the top 50.

    The result is empty for any other days or series than the competition's.
    """
    panel = window.panel
    whole = panel.source.layout == "m5" and not panel.source.synthetic and panel.levels == m5.LEVELS
    if not whole or (window.origin, panel.horizon, len(panel)) != _TEST:
        return {}
    metrics = ["wrmsse", *["wspl"] * (probabilities == M5_QUANTILES)]
    return {m: place(m, fold[m]) for m in metrics if fold[m] is not None}


def place(metric: str, score: float) -> int | None:
    better = bisect_left(_TOP_50[metric], round(score, 5))
    return better + 1 if better < len(_TOP_50[metric]) else None
