"""The PyTorch side of the networks: their layers and losses, and the one training loop."""
