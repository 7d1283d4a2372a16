"""What a buyer must have said before orders can rest on it."""

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.kept_terms import UNSETTLED
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.terms import Terms
from m5lgb.inventory.trial import Ordering
from m5lgb.reading.grid.series import labels

# Where all that a cycle leaves is thrown away, even a dear holding cost, of half a unit's value a
# year, may be too small a share of the waste to move the order.
_DEAR_HOLDING, _NEGLIGIBLE = 0.5, 0.02


def require_assumptions(settings: Ordering, positions: Positions, outline: Panel) -> None:
    """Refuse orders that would depend on a cost, a value or a term that nobody has given."""
    given = positions.given
    is_ordered = pl.col("stock_known") | (settings.on_hand is not None)
    terms = Terms.from_table(given, outline, settings)
    holding = _DEAR_HOLDING * terms.shelf_life * outline.frequency.days / 365
    spoils = (terms.shelf_life <= terms.review_period) & (holding <= _NEGLIGIBLE * terms.waste_cost)
    weighs_holding = pl.lit(pl.Series(terms.cheapest & ~spoils))
    has_no_value = is_ordered & pl.col("unit_value").is_null() & (settings.unit_value is None)
    unsettled = next(iter(given.filter(is_ordered)[UNSETTLED].drop_nulls()), None)
    either = "as a setting or as a column of the positions"
    gaps = {
        f"is new, and neither a predecessor nor its item settles its {unsettled}. Give the "
        "positions a column for each, filled in for every series that has such a term": (
            is_ordered & pl.col(UNSETTLED).is_not_null()
        ),
        f"has no holding_cost, on which the cheapest order depends. Give one, {either}: 0.25 of "
        "a unit's value a year is common": (
            weighs_holding & pl.col("holding_cost").is_null() & (settings.holding_cost is None)
        ),
        f"has no price, which spend_limit needs. Give a unit_value, {either}. With unit_value=1, "
        "the limit is in units": (
            has_no_value & (settings.spend_limit is not None and outline.prices is None)
        ),
        f"has a supplier_minimum_value, and no unit_value. Give what you pay for one, {either}": (
            has_no_value & (pl.col("supplier_minimum_value") > 0)
        ),
    }
    for gap, where_so in gaps.items():
        if (bad := outline.series.filter(given.select(where_so).to_series())).height:
            more = f" ({bad.height - 1:,} more like it)" * (bad.height > 1)
            raise InputError(f"The series {labels(bad, outline.keys)[0]}{more} {gap}.")
