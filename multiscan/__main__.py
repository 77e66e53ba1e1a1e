"""``python -m multiscan``."""

import sys

from multiscan.cli import main

if __name__ == "__main__":
    sys.exit(main())
