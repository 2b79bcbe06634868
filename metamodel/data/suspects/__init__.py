"""Runs that are not what they seem, known by their values alone. None is ever left out."""
