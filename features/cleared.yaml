# For sales whose calendar effects are divided out: mostly the level, and whether it will hold.
defaults: [default, _self_]

exponential: null
event_distance: null
seasonal: {cycles: [26]}
calendar: {parts: [weekday, day]}
