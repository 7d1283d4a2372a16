# The point model of the second and third in Uncertainty: recursive, for each store.
defaults:
  - /model/part/winners_tweedie@_here_
  - /features/winners_recursive@features
  - _self_

pool: [store]
strategy: recursive
paths: 0  # they fed back the means
