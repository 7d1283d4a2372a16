kind: naive
