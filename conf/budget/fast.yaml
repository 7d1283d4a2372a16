# Cuts rows, history and rounds: minutes on a laptop.
name: fast
