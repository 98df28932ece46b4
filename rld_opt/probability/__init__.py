"""Probability distributions and their convolution. Knows nothing of power."""
