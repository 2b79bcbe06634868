"""The NIST nonlinear regression problems, read from their files."""

import re
from dataclasses import dataclass

import numpy as np

NAMES = """Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2
Lanczos1 Lanczos2 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43
Roszman1 Thurber""".split()  # noqa: SIM905


@dataclass
class Certified:
    formula: str
    x: np.ndarray
    y: np.ndarray
    starts: list
    params: dict
    stderr: dict
    sse: float

    def is_solved_by(self, sse):
        return sse <= self.sse * (1 + 1e-6) + 1e-24 * np.sum(self.y**2)


def load(shared, name):
    text = (shared / "nist" / f"{name}.dat").read_text()
    left, right = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*$", text, re.M | re.S).groups()
    rows = re.findall(r"^\s*(b\d+)\s*=\s*(\S+)\s+(\S+)\s+(\S+)\s+(\S+)\s*$", text, re.M)
    first, second, params, stderr = ({r[0]: float(r[k]) for r in rows} for k in range(1, 5))
    data = np.loadtxt(text.splitlines()[60:])
    return Certified(
        formula=" ".join(right.replace("[", "(").replace("]", ")").split()),
        x=data[:, 1:].squeeze(),
        y=data[:, 0] if left == "y" else np.log(data[:, 0]),
        starts=[first, second],
        params=params,
        stderr=stderr,
        sse=float(re.search(r"Residual Sum of Squares:\s*(\S+)", text)[1]),
    )
