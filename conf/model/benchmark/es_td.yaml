kind: top_down
family: ets
