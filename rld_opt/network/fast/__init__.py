"""An interior-point method that solves for all the outcomes at once. See `solve.py`."""
