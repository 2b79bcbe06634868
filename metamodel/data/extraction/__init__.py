"""From a Table to runs: its layout, the role of each column, and the rows of each run."""
