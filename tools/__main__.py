"""`python -m aodflow.tools` is the `aodflow` command."""

from aodflow.tools.cli import main

main()
