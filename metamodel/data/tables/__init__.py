"""From a table to runs: its header, cells, layout, and the role of each column."""
