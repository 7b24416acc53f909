"""`python -m mumimo_train` is the `mumimo` command."""

import sys

from mumimo_train.cli import main

if __name__ == "__main__":
    sys.exit(main())
