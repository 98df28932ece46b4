"""Grids as MATPOWER cases describe them: buses, lines, generators and their costs."""
