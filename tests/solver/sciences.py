"""Formulas as physicists and pharmacologists write them, with data in any units."""

import numpy as np

import metamodel as mm
from curves import Curve, notation
from curves.expression import node, number, substitute, symbol
from curves.parser import parse

line, spread = np.linspace, np.geomspace

# By name: the formula, its inputs and its true parameters.
LAWS = {
    "maxwell": ("4*pi*(5.36e-4/T)^1.5*x^2*exp(-0.001684*x^2/T)", line(50, 1200, 16), {"T": 300}),
    "planck": ("1.19e-16/x^5/(exp(0.01439/(x*T)) - 1)", line(3e-7, 3e-6, 18), {"T": 5000}),
    "diffusion": ("M/sqrt(4*pi*D*x)*exp(-1e-6/(4*D*x))", spread(50, 5e3, 16), {"M": 2, "D": 1e-9}),
    "diode": ("I0*(exp(x/(n*0.02585)) - 1)", line(0.5, 0.7, 14), {"I0": 1e-12, "n": 1.6}),
    "arrhenius": ("A*exp(-E/(8.314*x))", line(290, 350, 12), {"A": 1e11, "E": 7e4}),
    "resonance": (
        "F/sqrt((w^2 - x^2)^2 + (g*x)^2)", line(200, 900, 25), {"F": 3, "w": 520, "g": 90}
    ),
    "normal": (
        "exp(-(x - m)^2/(2*s^2))/(s*sqrt(2*pi))", line(100, 260, 20), {"m": 175, "s": 18}
    ),
    "bateman": (
        "100*ka/(V*(ka - ke))*(exp(-ke*x) - exp(-ka*x))",
        spread(0.25, 24, 14),
        {"ka": 1.4, "V": 30, "ke": 0.15},
    ),
    "clearance": ("500/V*exp(-CL/V*x)", line(0.5, 24, 12), {"V": 40, "CL": 6}),
    "emax": (
        "E0 + Em*x^n/(C^n + x^n)", spread(1, 1000, 16), {"E0": 5, "Em": 80, "n": 1.7, "C": 45}
    ),
    "binding": (
        "B*((2 + x + K) - sqrt((2 + x + K)^2 - 8*x))/4", spread(0.1, 30, 14), {"B": 7, "K": 0.8}
    ),
    "log_affinity": ("B*x/(x + 10^logK)", spread(1e-10, 1e-6, 14), {"B": 900, "logK": -8.2}),
}  # fmt: skip


def in_units(law, rng, decades=15):
    """The formula and noisy runs in random units, and the sum of squares at the truth.

    The noise is the same for every choice of units, and the sum is in the original ones.
    """
    formula, x, truth = law
    curve = Curve(formula)
    exact = curve(x, **truth)
    noise = 0.01 * np.ptp(exact) * np.random.default_rng(len(formula)).normal(size=len(x))
    names = ("y", "x", *truth)
    unit = dict(zip(names, 10.0 ** rng.uniform(-decades, decades, len(names)), strict=True))
    scaled = {name: node("/", symbol(name), number(unit[name])) for name in names}
    written = node("*", number(unit["y"]), substitute(parse(formula), scaled, simplify=False))
    runs = mm.Experiment(x * unit["x"], (exact + noise) * unit["y"], sigma=unit["y"])
    return notation.write(written), runs, noise @ noise
