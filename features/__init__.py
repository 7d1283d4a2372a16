"""Named feature sets, shipped as the Hydra group `features`."""
