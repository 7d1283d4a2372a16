# 70 features: the winners' recursive set, without its two shortest deviations.
defaults: [winners_recursive, _self_]

windows: {stats: [mean]}
spread: {kind: rolling, stats: [std], days: [30, 60, 180], shifts: [28], complete: true}
