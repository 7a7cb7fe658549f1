"""From rows of samples to features: what is computed, with which settings, in what units."""
