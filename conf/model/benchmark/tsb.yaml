kind: tsb
