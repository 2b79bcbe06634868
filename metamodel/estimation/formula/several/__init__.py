"""One curve fitted to several groups, responses or experiments."""
