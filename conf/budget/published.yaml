# The winners' own rows, features and parameters: hours to days.
name: published
