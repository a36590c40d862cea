"""`python -m jaxecho`."""

import sys

from jaxecho.cli.main import main

sys.exit(main())
