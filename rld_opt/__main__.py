"""`python -m rld_opt` is the command `rld`."""

import sys

from rld_opt.cli import main

if __name__ == "__main__":
    sys.exit(main())
