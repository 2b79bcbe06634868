"""The inputs: their kinds and scales, the part that the runs fill, sampling and searching."""
