# @package _global_
# A Tweedie model for each store.
model:
  pool: [store]
  monotone_price: true
