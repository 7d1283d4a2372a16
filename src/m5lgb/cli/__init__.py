"""What the commands share: Hydra composition, arguments and error display."""
