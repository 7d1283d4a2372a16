# For sales that are adjusted for their own calendar, which already holds last year's pattern.
defaults: [cleared, _self_]

last_year: null
activity: null
silence: {kind: silence}
lift: {kind: lift}
past: {kind: past}
closures: {kind: closures}
offers: {kind: offers}
