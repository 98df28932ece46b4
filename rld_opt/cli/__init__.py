"""The `rld` command: argument parsing and nothing else."""
