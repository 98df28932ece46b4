"""What the solvers return: a solution, its policy and its accounts."""
