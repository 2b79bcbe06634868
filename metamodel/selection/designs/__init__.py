"""Where to run the simulator: a first design, and the further runs that would help most."""
