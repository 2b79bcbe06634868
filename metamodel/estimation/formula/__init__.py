"""A formula fitted to runs: the Fit, and statements about its parameters."""
