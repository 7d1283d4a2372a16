# @package _global_
# A Tweedie model for each department.
model:
  pool: [department]
