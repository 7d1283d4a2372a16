# @package _global_
# A Tweedie model for each store and department.
model:
  pool: [store, department]
