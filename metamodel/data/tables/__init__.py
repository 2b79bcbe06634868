"""The Table that every format is read into: its header, its cells and its names."""
