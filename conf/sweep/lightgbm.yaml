# For a recipe that is one LightGBM model. The tree mirrors the settings that it varies.
model:
  params:
    learning_rate: {low: 0.03, high: 0.2, log: true}
    num_leaves: {low: 15, high: 127, log: true}
    min_data_in_leaf: {low: 20, high: 1000, log: true}
    feature_fraction: {low: 0.3, high: 1.0}
    lambda_l2: {low: 0.1, high: 100.0, log: true}
