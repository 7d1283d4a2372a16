"""Calendar effects: estimating them, and adjusting sales for them."""
