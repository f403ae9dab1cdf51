"""`python -m cms_sweep` is the `admm-cms` command."""

import sys

from cms_sweep.cli import main

if __name__ == "__main__":
    sys.exit(main())
