"""The noise in the runs: moments, error models, control variates, and the choice among them."""
