kind: snaive
