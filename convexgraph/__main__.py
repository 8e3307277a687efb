"""Run the command line as ``python -m convexgraph``."""

from convexgraph.cli import main

raise SystemExit(main())
