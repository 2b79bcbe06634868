"""Formulas grown from the data, a term at a time."""
