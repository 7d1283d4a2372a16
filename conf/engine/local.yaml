kind: local
workers: null  # tasks at once; by default one per core, and at most four
address: null
