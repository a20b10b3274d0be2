"""`python -m freshair`."""

import sys

from _freshair_command import main

sys.exit(main())
