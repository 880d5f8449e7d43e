"""`python -m ccbm_fd` is the `ccbm` command."""

import sys

from ccbm_fd.cli import main

sys.exit(main())
