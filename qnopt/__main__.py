import sys

from qnopt.cli import main

sys.exit(main())
