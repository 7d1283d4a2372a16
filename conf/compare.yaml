defaults:
  - _self_
  - tracking: mlflow

runs: null        # as in [A,B]: folders or MLflow run ids. Later ones are held against the first
benchmark: null   # a run, or a benchmark's name to backtest now; by default seasonal naive
weights: revenue  # how series weigh within a demand class: revenue or equal
rank_levels: all  # the series that are ranked: all, groups, items, bottom, or level numbers
stock:            # the simulation of service against cost, as in `stock`
  lead_time: 1    # periods from an order to its delivery
  review_period: 1  # periods between orders
  service_levels: [0.75, 0.835, 0.975, 0.995]  # the target service levels to simulate
  holding_cost: 0.01  # of keeping a unit for a year, as a share of its value
  lost_sale_cost: 0.25  # of a missed sale, as a share of the unit's value
  unit_value: null  # what a unit is worth; by default its price, or 1 if there is none
output: null      # a folder for compare.html and compare.json
