defaults:
  - _self_
  - tracking: mlflow

run: null             # any run of the plan: a folder or an MLflow run id
as_of: null           # an earlier week: the last with no sales after a date, or `this` run
service_level: 0.975  # the share of delivery cycles with no lost sale; or cheapest, for the least cost
service_levels: [0.75, 0.835, 0.975, 0.995]  # the targets to simulate
spend_limit: null     # the most that all orders together may be worth
positions: null       # a table of the keys with the stock and each series' own terms: docs/stock.md
deliveries: null      # a table of the orders under way: the keys, date and quantity; none drops the plan's
on_hand: null         # 0 takes a shelf with no figure for empty; otherwise it gets no order
keep_terms: true      # terms from the runs before stand where the positions lack their column or row

lead_time: 1          # periods from an order, placed after closing, to the opening that has it
review_period: 1      # periods between orders
holding_cost: null    # of keeping a unit for a year, as a share of its value; cheapest needs it
lost_sale_cost: 0.25  # of a missed sale, as a share of the unit's value
waste_cost: 0.75      # of a unit past its shelf life, as a share of its value
unit_value: null      # what a unit is worth; by default its price, or 1 if there is none and no limit needs it
shelf_life: null      # periods from delivery for which a unit can be sold
pack_size: null       # orders are whole packs of so many units
minimum_order: 0      # the fewest units of a series that may be ordered at once
