"""Finding and dropping the start of a run, before the steady state."""
