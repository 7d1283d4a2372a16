defaults:
  - _self_
  - tracking: mlflow

runs: null        # [A,B]: folders or MLflow run ids
benchmark: null   # a run, or a benchmark's name to backtest now; by default seasonal naive
weights: revenue  # or equal, within the demand classes
rank_levels: all  # the series that are ranked: all, groups, items, bottom, or level numbers
stock:            # the simulation of service against cost, as in `stock`
  lead_time: 1
  review_period: 1
  service_levels: [0.75, 0.835, 0.975, 0.995]
  holding_cost: 0.01
  lost_sale_cost: 0.25
output: null      # a folder for compare.html and compare.json
