"""What each command says and does. `m5lgb.NAME` imports its own only once it is to run."""
