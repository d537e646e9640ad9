"""The ``sktreepce`` command: from a table of runs to a report."""
