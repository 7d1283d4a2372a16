"""Order-up-to levels and the stock simulation."""
