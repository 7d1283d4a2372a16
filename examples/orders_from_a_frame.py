"""From a frame in mlforecast's layout to orders: python orders_from_a_frame.py"""

import numpy as np
import pandas as pd

import m5lgb

# Synthetic sales of eight items, which sell more at weekends. Put your own frame here.
days = pd.date_range("2024-01-01", periods=400)
frame = pd.MultiIndex.from_product([range(1, 9), days], names=["unique_id", "ds"]).to_frame(False)
demand = 3 * frame["unique_id"] * np.where(frame["ds"].dt.weekday > 4, 1.5, 1)
frame["y"] = np.random.default_rng(0).poisson(demand)

sales = m5lgb.read(frame, horizon=14)
backtest = m5lgb.backtest("quick", sales, folds=2)
print(backtest)
print(backtest.frame(own_names=True).select("unique_id", "ds", "cutoff", "y", "mean"))

model = m5lgb.fit("quick", sales)
model.plot(sales, unique_id=3).write_html("item-3.html")

positions = pd.DataFrame({"unique_id": range(1, 9), "on_hand": 20})
orders = model.orders(sales, positions, lead_time=2, service_level=0.95, holding_cost=0.25)
print(orders.select("unique_id", "on_hand", "expected_demand", "safety_stock", "order"))
