kind: ma
