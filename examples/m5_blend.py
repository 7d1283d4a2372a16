"""M5 from its zip to a blend in MLflow: python m5_blend.py m5.zip"""

import sys

import m5lgb

sales = m5lgb.read(sys.argv[1], only={"store": ["CA_1"]})  # without `only`, all ten stores
runs = [m5lgb.train(name, sales, folds=2) for name in ("quick", "store_tweedie")]
blend = m5lgb.blend(runs, method="fitted")
print(m5lgb.compare([*runs, blend]))

model = m5lgb.load(f"runs:/{blend.id}/model")
print(model.importance().head())
print(model.predict(sales).filter(level=1).select("date", "mean"))
print("See the runs with: mlflow ui --backend-store-uri sqlite:///runs/mlflow.db")
