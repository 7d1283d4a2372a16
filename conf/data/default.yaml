path: null   # M5's folder or zip, or your own file or folder; unset for the synthetic demo
until: null  # ignore sales after this date, or after d_1913 for M5
only: {}     # keep some series, as in data.only.store_id=[CA_1]
