# For best and quick. The calendar and the group models are left alone, so they are fitted once.
model:
  items:
    params:
      learning_rate: {low: 0.04, high: 0.2, log: true}
      num_leaves: {low: 15, high: 127, log: true}
      min_data_in_leaf: {low: 20, high: 1000, log: true}
      feature_fraction: {low: 0.3, high: 1.0}
  reconcile:
    trust: {low: 0.3, high: 1.0}
  intervals:
    groups:
      width: {low: 0.7, high: 1.3}
