defaults:
  - _self_
  - tracking: mlflow

run: null             # a folder or MLflow run id, of a run with quantiles
lead_time: 1          # periods from an order, placed after closing, to the opening that has it
review_period: 1      # periods between orders
service_level: 0.975  # of the orders
service_levels: [0.75, 0.835, 0.975, 0.995]  # to simulate
holding_cost: 0.01    # of the price, a year
lost_sale_cost: 0.25  # of the price
positions: null       # a table of the keys with on_hand, on_order and pack_size
pack_size: null       # for series that have none in that table
