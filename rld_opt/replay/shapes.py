"""The names under which the backtest asks for the recursion."""

from rld_opt.threshold.recursion import Recursion

SeparateBlocks = SharedCurves = Recursion
