defaults:
  - _self_
  - engine: local
  - tracking: mlflow

run: null             # any run of the plan: a folder or an MLflow run id
as_of: null           # an earlier week: the last with no sales after a date, or `this` run
data: {}              # changes to the run's own data settings: data.path=, data.future=...
positions: null       # this week's stock, for the orders
deliveries: null      # a table of the orders under way, in place of the plan's; none drops those
overrides: null       # a table of your own changes, in place of the run's; none drops those
more_overrides: null  # a table of further changes, on top of the run's
retrain: auto         # auto trains again if the review advises it or the model is old; or always, or never
retrain_days: 91      # the age of a model's last sales at which it is old
keep: null            # remove the folders that only the weeks before the last so many need
stock: {}             # changes to the settings of the last orders, as in stock.lead_time=3
name: null            # of the new run, in MLflow and reports
output: null          # the new run's folder; by default beside the run, named after the last day of sales
