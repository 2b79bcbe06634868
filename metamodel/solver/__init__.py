"""Weighted nonlinear least squares: arrays in, arrays out.

Overflow and undefined values are ordinary events in a search. They come out as inf and NaN, and
callers run the solver under `quietly`.
"""
