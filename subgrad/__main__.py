"""``python -m subgrad``: the command line."""

import sys

from subgrad.cli import main

if __name__ == "__main__":
    sys.exit(main())
