"""The front door: fill a model in from its data, choose a solver, compare and export."""
