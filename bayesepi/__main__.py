"""Lets ``python -m bayesepi`` stand in for the ``bayesepi`` program."""

import sys

from bayesepi.cli.main import main

sys.exit(main())
