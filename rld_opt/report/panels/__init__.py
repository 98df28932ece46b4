"""The panels of each result. A module offers functions from a result to `Panel`s."""
