"""The scenario-tree program in Pyomo, and its solution by HiGHS."""
