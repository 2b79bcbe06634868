"""Where to run the simulator: a first design, and the further runs that would help most."""

from metamodel.designs.first import design

__all__ = ["design"]
