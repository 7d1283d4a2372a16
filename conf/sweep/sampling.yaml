# Which rows a LightGBM model sees, and what they weigh. Each trial builds its own features.
model:
  rows:
    half_life_days: {low: 120, high: 2000, log: true}
    revenue_power: {low: 0.0, high: 1.0}
  scaling:
    weight_power: {low: 0.5, high: 1.2}
