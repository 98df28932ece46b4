"""A program as a matrix, solved by HiGHS or another solver. Knows nothing of power."""
