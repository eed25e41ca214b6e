import sys

from petscflow.cli import main

sys.exit(main())
