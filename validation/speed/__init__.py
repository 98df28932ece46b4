"""The parts of `validation.benchmark`."""
