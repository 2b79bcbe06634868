"""Whether a fit depends on its units: python -m tests.benchmarks.units"""

import numpy as np

import metamodel as mm
from tests.solver.sciences import LAWS, in_units, line, spread

# These had no part in the design of the search.
UNSEEN = {
    "einstein": ("3*8.314*(E/x)^2*exp(E/x)/(exp(E/x) - 1)^2", line(40, 600, 15), {"E": 240}),
    "fermi": (
        "N/(exp((x - mu)/(8.617e-5*T)) + 1)",
        line(4.7, 5.3, 20),
        {"N": 3e22, "mu": 5, "T": 600},
    ),
    "eyring": (
        "2.08e10*x*exp(S/8.314)*exp(-H/(8.314*x))",
        line(280, 340, 12),
        {"S": -60, "H": 6e4},
    ),
    "lennard_jones": (
        "4*e*((s/x)^12 - (s/x)^6)",
        line(3.3e-10, 7e-10, 20),
        {"e": 1.65e-21, "s": 3.4e-10},
    ),
    "morse": (
        "D*(1 - exp(-a*(x - r)))^2",
        line(5e-11, 3e-10, 20),
        {"D": 7e-19, "a": 1.9e10, "r": 7.4e-11},
    ),
    "rayleigh": ("x/s^2*exp(-x^2/(2*s^2))", line(100, 9000, 15), {"s": 2500}),
    "weibull_density": (
        "k/l*(x/l)^(k - 1)*exp(-(x/l)^k)",
        line(500, 3e4, 18),
        {"k": 2.2, "l": 1.2e4},
    ),
    "lorentz": (
        "A/pi*g/((x - c)^2 + g^2)",
        line(4.9e14, 5.1e14, 31),
        {"A": 5, "g": 1.5e12, "c": 5.02e14},
    ),
    "langevin": (
        "M*(1/tanh(m*x/4.1e-21) - 4.1e-21/(m*x))",
        line(0.02, 2, 15),
        {"M": 4e5, "m": 2e-20},
    ),
    "low_pass": ("V/sqrt(1 + (2*pi*x*1e4*C)^2)", spread(10, 1e5, 15), {"V": 5, "C": 2e-8}),
    "damped": (
        "A*exp(-x/t)*cos(2*pi*f*x + p)",
        line(0, 2e-6, 80),
        {"A": 0.3, "t": 8e-7, "f": 4e6, "p": 1},
    ),
    "infusion": ("R/CL*(1 - exp(-CL*x/35))", line(1, 48, 12), {"R": 50, "CL": 4}),
    "two_compartments": (
        "100/V*((a - k)/(a - b)*exp(-a*x) + (k - b)/(a - b)*exp(-b*x))",
        spread(0.1, 24, 18),
        {"V": 12, "a": 2.5, "k": 0.8, "b": 0.12},
    ),
    "operational": ("100*t*x/(K + x + t*x)", spread(1e-9, 1e-5, 14), {"t": 3, "K": 1e-6}),
    "henderson_hasselbalch": (
        "(lo + hi*10^(x - pK))/(1 + 10^(x - pK))",
        line(3, 10, 15),
        {"lo": 0.1, "hi": 0.9, "pK": 6.8},
    ),
    "transit": (
        "D*k*(k*x)^n*exp(-k*x)/gamma(n + 1)",
        line(0.1, 6, 18),
        {"D": 100, "k": 3, "n": 4.5},
    ),
    "inverse_gaussian": (
        "sqrt(l/(2*pi*x^3))*exp(-l*(x - m)^2/(2*m^2*x))",
        line(20, 900, 20),
        {"l": 800, "m": 250},
    ),
    "van_der_waals": (
        "8.314*300/(x - b) - a/x^2",
        spread(1e-4, 2e-3, 15),
        {"b": 4.3e-5, "a": 0.36},
    ),
}


def successes(law, trials=10):
    rng = np.random.default_rng(5)
    formula, runs, at_truth = in_units(law, rng, decades=0)
    best, count = min(mm.fit(runs, formula).sse, at_truth), 0
    for seed in range(1, trials + 1):
        formula, runs, _ = in_units(law, rng)
        fit = mm.fit(runs, formula, seed=seed)
        count += fit.sse <= best * (1 + 1e-5) and not fit.problems
    return count


if __name__ == "__main__":
    for name, law in (LAWS | UNSEEN).items():
        print(f"{name:24} {successes(law)} of 10")
