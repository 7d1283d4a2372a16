kind: recent_mean
