"""The model of first_fingerprint.sqlite. Any change to its code makes it another model."""

import metamodel as mm


class Base:
    @staticmethod
    def offset():
        return 1


class Scaled(Base):
    def __init__(self, scale, program):
        self.scale, self.program = scale, program

    def run(self, x, rng):
        return self.offset() + self.scale * x + rng.random()


def first_model(scale):
    return Scaled(scale, mm.Program(["queue", "{x}", "{seed}"])).run
