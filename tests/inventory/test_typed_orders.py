import polars as pl
import pytest

from m5lgb.inventory.orders import typed_order_problems
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.trial import Ordering
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading
from support import panel_of


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ({0: 96, 1: 0}, None),
        ({0: 100}, "100 is not whole packs of 6. The nearest that fits is 102."),
        ({0: 6}, "6 is under the minimum order of 10. The nearest that fits is 12."),
        ({0: 204}, "max_stock of 200 on the shelf. The nearest that fits is 174."),
        ({0: 120, 1: 402}, "over the spend limit. The nearest that fits is 96."),
    ],
)
def test_typed_quantity_that_does_not_fit_is_answered_with_the_nearest_that_does(typed, said):
    panel = panel_of([[1, 2], [3, 4]])
    given = panel.series.with_columns(on_hand=30, max_stock=pl.Series([200, None]))
    positions = Positions.read(panel, Reading(Format()), given)
    table = pl.DataFrame({"pack_size": [6, 6], "unit_value": 2, "stock_at_delivery": 25})
    settings = Ordering(minimum_order=10, spend_limit=1000)
    problems = typed_order_problems(table, settings, positions, typed)
    assert problems[0].endswith(said) if said else problems == {}
