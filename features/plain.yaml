# For sales as they are, so that the trees must find the calendar themselves.
defaults: [default, _self_]

activity: null
silence: {kind: silence}
past: {kind: past}
closures: {kind: closures}
offers: {kind: offers}
