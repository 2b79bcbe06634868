"""The entries of the catalogue."""
