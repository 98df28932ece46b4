"""Moved."""

from rld_opt.problem.horizon import penalty_offers as penalty_offers
