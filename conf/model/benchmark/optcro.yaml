kind: optcro
