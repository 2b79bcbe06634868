"""Models that worker processes can import."""

import os
import time
from pathlib import Path

import numpy as np


def noisy(x, rng):
    return np.sum(x) + rng.normal()


def settling(x, rng):
    """Mean x, after a start that is 5 too high and fades within about 50 observations."""
    return x + 5 * np.exp(-np.arange(400) / 10) + rng.normal(size=400)


def deadly(x, rng):
    if x == 2:
        os._exit(1)
    return noisy(x, rng)


def dies_once(x, rng, marker):
    if x == 2 and not Path(marker).exists():
        Path(marker).touch()
        os._exit(1)
    return noisy(x, rng)


def logged(x, rng, log):
    """Notes each call in a file, and hangs from the 12th on if the environment says so."""
    value = noisy(x, rng)
    with open(log, "a") as calls:
        calls.write(f"{os.getpid()} {float(value)!r}\n")
    if os.environ.get("MODEL_HANGS") and len(Path(log).read_text().splitlines()) >= 12:
        time.sleep(600)
    return value
