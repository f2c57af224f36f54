"""``python -m quadbnb``."""

import sys

from quadbnb.cli import main

if __name__ == "__main__":
    sys.exit(main())
