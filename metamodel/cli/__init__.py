"""The command: arguments in, one library call, output out.

The library is imported inside each command, so that `--help` loads none of it.
"""

from metamodel.cli.app import main

__all__ = ["main"]
