"""The catalogue's curves of one input. To add a curve, add an entry."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from curves.curve import CatalogueCurve, Curve
from curves.operations import Array

BY_NAME: dict[str, Curve] = {}


def _add(family: str, name: str, formula: str, description: str, **options: Any) -> None:
    options |= {"name": name, "family": family, "description": description, "inputs": ("x",)}
    BY_NAME[name] = CatalogueCurve(formula, **options)


def _reorder(low: int, high: int, order: list[int], signs: list[int], theta: Array) -> Array:
    return theta if theta[low] <= theta[high] else theta[order] * signs


def _ascending(low: int, high: int, order: list[int], flip: bool = False) -> Callable[..., Array]:
    """The standard form with parameter `low` below `high`. `flip` negates the first parameter."""
    return partial(_reorder, low, high, order, [-1 if flip else 1] + [1] * (len(order) - 1))


def _wrap_phase(theta: Array) -> Array:
    """Half a turn of the phase is a change of sign of the wave."""
    turns = np.round(theta[-2] / np.pi)
    standard = theta.copy()
    standard[-2] -= turns * np.pi
    standard[3:5] *= (-1) ** turns
    return standard


# fmt: off
add = partial(_add, "baseline")
add("constant", "level", "The input has no effect.")
add("linear", "intercept + slope*x", "A steady rise or fall.")
for degree in range(2, 11):
    add({2: "quadratic", 3: "cubic"}.get(degree, f"polynomial_{degree}"),
        " + ".join(["c0", "c1*x", *(f"c{k}*x^{k}" for k in range(2, degree + 1))]),
        f"Degree {degree}, in x centred and scaled to the data; a yardstick for other curves.",
        centred=True)

add = partial(_add, "exponential")
add("exponential", "scale*exp(rate*x)", "Growth or decay by a fixed share for each unit of x.")
add("exponential_offset", "offset + scale*exp(rate*x)",
    "Exponential approach to, or departure from, a level.")
add("stretched_exponential", "offset + scale*exp(rate*x^shape)",
    "An exponential that speeds up or slows down.", domain="nonnegative")
add("arrhenius", "offset + scale*exp(barrier/x)", "A slow onset, then a slow approach to a level.",
    domain="positive")
add("saturation", "limit*(1 - exp(-rate*x))", "From zero to a ceiling.",
    computed_as="-limit*expm1(-rate*x)")
add("halving_decay", "limit*(1 + exp(-rate*x))", "From twice a level down to that level.")
add("exponential_sum", "scale*(exp(-slow*x) + exp(-fast*x))", "Two decays of equal size.",
    standard=_ascending(1, 2, [0, 2, 1]))
add("exponential_difference", "scale*(exp(-slow*x) - exp(-fast*x))",
    "A rise from zero and a slower decay.", standard=_ascending(1, 2, [0, 2, 1], flip=True))
add("exponential_difference_lag", "scale*(exp(-slow*(x - lag)) - exp(-fast*(x - lag)))",
    "A rise and a slower decay that start at some x.", parameters="scale slow fast lag",
    standard=_ascending(1, 2, [0, 2, 1, 3], flip=True))
add("exponential_difference_offset", "offset + scale*(exp(-slow*x) - exp(-fast*x))",
    "A rise and a slower decay on a baseline.", parameters="scale slow fast offset",
    standard=_ascending(1, 2, [0, 2, 1, 3], flip=True))
_STAGE = "inflow*(exp(-outflow*x) - exp(-inflow*x))/(inflow - outflow)"
_STAGE_LIMIT = "inflow*x*exp(-min(inflow, outflow)*x)*exprel(-abs(inflow - outflow)*x)"
add("two_stage", _STAGE, "The share that is in the second of two stages.",
    computed_as=_STAGE_LIMIT)
add("two_stage_complement", f"1 - {_STAGE}", "The share that is not in the second of two stages.",
    computed_as=f"1 - {_STAGE_LIMIT}")
add("biexponential", "slow_scale*exp(-slow*x) + fast_scale*exp(-fast*x)",
    "A fast and a slow process together.", standard=_ascending(1, 3, [2, 3, 0, 1]))

add = partial(_add, "power", domain="nonnegative")
add("power", "scale*x^exponent", "A straight line on log-log axes.")
add("power_offset", "offset + scale*x^exponent", "A power law on a baseline.")
add("shifted_power", "scale*(x - origin)^exponent", "A power law that starts at some x.",
    domain="any")
add("geometric", "offset + scale*ratio^x", "An exponential, stated by its ratio for a unit of x.",
    domain="any", positive="ratio", same_as="exponential_offset")
add("hoerl", "scale*ratio^x*x^exponent", "A power law times a geometric factor.",
    positive="ratio", same_as="power_exponential")
add("self_power", "scale*x^(rate*x)", "Growth a little faster than exponential.")
add("square_root", "offset + scale*sqrt(x)", "Diminishing returns with no ceiling.")

add = partial(_add, "trigonometric")
add("arctangent", "centre + amplitude*atan(rate*x + shift)", "An S with long tails.",
    positive="rate")
add("arctangent_origin", "centre + amplitude*atan(rate*x)",
    "Steepest at zero, with a slow approach to a level.", positive="rate")
add("tanh", "centre + amplitude*tanh(rate*x)",
    "Steepest at zero, with a fast approach to a level.", positive="rate")
add("sinusoid", "level + cosine*cos(frequency*x) + sine*sin(frequency*x)", "A steady cycle.",
    parameters="level cosine sine frequency", positive="frequency")
add("damped_sine", "level + exp(-damping*x)*(cosine*cos(frequency*x) + sine*sin(frequency*x))",
    "A cycle that dies away or builds up.", parameters="level cosine sine frequency damping",
    positive="frequency")
add("modulated_sine",
    "level + trend*exp(trend_rate*x)"
    " + (amplitude + swell*exp(swell_rate*x))*sin(phase + frequency*x)",
    "A cycle of changing size on an exponential trend.", positive="frequency",
    standard=_wrap_phase)

add = partial(_add, "rational")
add("hyperbola", "slope*x/(1 + bend*x)", "From zero to a ceiling, or to a pole, as a queue's wait.")
add("michaelis_menten", "limit*x/(half + x)",
    "The hyperbola, stated by its ceiling and the x that gives half of it.", same_as="hyperbola")
add("hyperbola_offset", "initial + change*rate*x/(1 + rate*x)", "A hyperbola from a baseline.")
add("haldane", "limit*x/(half + x + inhibition*x^2)", "A rise that too much input turns to a fall.")
add("linear_over_quadratic", "(intercept + slope*x)/(1 + bend*x + curl*x^2)",
    "One turn, then a slow return to zero.")
add("quadratic_over_quadratic", "(intercept + slope*x + square*x^2)/(1 + bend*x + curl*x^2)",
    "Up to two turns, then a level.")
add("double_pole", "offset + first/(x - pole) + second/(x - pole)^2",
    "A steeper climb to a pole than the hyperbola's.", parameters="offset first second pole")
add("reciprocal", "offset + scale/x", "A fixed cost shared among x.", domain="positive")

add = partial(_add, "sigmoid")
_ENDS = "initial + (final - initial)"
add("mmf", "final - (final - initial)/(1 + (rate*x)^shape)",
    "Morgan–Mercer–Flodin: an S between two levels, symmetric in log x.", domain="nonnegative",
    parameters="initial final rate shape", positive="rate shape")
add("hill", "final - (final - initial)/(1 + (x/half)^shape)",
    "MMF, stated by the x of half the change.", domain="nonnegative",
    parameters="initial final half shape", positive="half shape", same_as="mmf")
add("log_logistic", "final - (final - initial)/(1 + (x/exp(log_midpoint))^shape)",
    "MMF, stated as a logistic in log x.", domain="nonnegative",
    parameters="initial final shape log_midpoint", positive="shape", same_as="mmf")
add("weibull", "final - (final - initial)*exp(-(rate*x)^shape)",
    "An S that reaches its final level abruptly.", domain="nonnegative",
    parameters="initial final rate shape", positive="rate shape")
add("logistic", f"{_ENDS}/(1 + exp(-rate*(x - midpoint)))", "A symmetric S between two levels.",
    positive="rate")
add("logistic_3", "limit/(1 + exp(-rate*(x - midpoint)))", "A symmetric S from or to zero.")
add("logit", "exp(intercept + slope*x)/(1 + exp(intercept + slope*x))",
    "A probability, between 0 and 1.", computed_as="1/(1 + exp(-(intercept + slope*x)))")
_GOMPERTZ = "exp(-exp(-rate*(x - midpoint)))"
add("gompertz", f"limit*{_GOMPERTZ}", "An S that is abrupt near zero and slow near its limit.")
add("gompertz_offset", f"offset + change*{_GOMPERTZ}", "A Gompertz curve on a baseline.")
_RICHARDS = "(1 + shape*exp(-rate*(x - midpoint)))^(1/shape)"
_RICHARDS_LIMIT = "exp(-softplus(log(shape) - rate*(x - midpoint))/shape)"
add("richards", f"limit/{_RICHARDS}", "An S from or to zero, of any asymmetry.",
    parameters="limit rate midpoint shape", positive="shape",
    computed_as=f"limit*{_RICHARDS_LIMIT}")
add("richards_offset", f"offset + change/{_RICHARDS}", "A Richards curve on a baseline.",
    parameters="offset change rate midpoint shape", positive="shape",
    computed_as=f"offset + change*{_RICHARDS_LIMIT}")
add("von_bertalanffy", "limit*(1 - gap*exp(-rate*x))^3",
    "The volume of something whose length saturates.")
add("chapman_richards", f"{_ENDS}*(1 - exp(-rate*x))^shape", "Saturation after a delay.",
    domain="nonnegative", positive="rate shape",
    computed_as=f"{_ENDS}*(-expm1(-rate*x))^shape")
add("log_logistic_5", "final - (final - initial)/(1 + (rate*x)^shape)^asymmetry",
    "MMF with two bends of different sharpness.", domain="nonnegative",
    parameters="initial final rate shape asymmetry", positive="rate shape asymmetry",
    computed_as="final - (final - initial)*exp(-asymmetry*softplus(shape*log(rate*x)))")
add("normal_cdf", f"{_ENDS}*erfc((midpoint - x)/(width*sqrt(2)))/2",
    "An S from a normally distributed threshold.", positive="width")

add = partial(_add, "yield_density")
add("shinozaki_kira", "1/(intercept + slope*x)", "A response whose reciprocal is a line.")
add("holliday", "1/(intercept + slope*x + square*x^2)",
    "A response whose reciprocal is a parabola.")
add("farazdaghi_harris", "1/(intercept + slope*x^exponent)",
    "A response whose reciprocal is a power law.", domain="nonnegative")
add("bleasdale_nelder", "(intercept + slope*x^exponent)^(-1/shape)",
    "The most flexible curve of yield against density.", domain="nonnegative")
add("bleasdale", "(intercept + slope*x)^(-1/shape)", "A response of which some power is a line.")

add = partial(_add, "queueing")
add("queue", "base + scale*x/(capacity - x)", "Time in a system that saturates at a capacity.",
    same_as="hyperbola_offset")
add("queue_power", "base + scale*x^exponent/(capacity - x)",
    "Several servers: little waiting until the load is high.", domain="nonnegative")
add("cheng_kleijnen", "(intercept + slope*x + square*x^2)/(capacity - x)",
    "Cycle time against throughput in a network of queues.")
add("queue_pole_power", "(intercept + slope*x)/(capacity - x)^exponent",
    "Saturation of unknown order, as of a variance or a quantile.")
_LOG_LOAD = "log(max(x, 1e-300))"
add("mm1k_loss", "(1 - x)*x^capacity/(1 - x^(capacity + 1))",
    "The share of arrivals that a queue of limited capacity turns away at load x.",
    domain="nonnegative", positive="capacity",
    computed_as=f"exprel(-{_LOG_LOAD})/((capacity + 1)*exprel(-(capacity + 1)*{_LOG_LOAD}))")
add("amdahl", "single*x/(1 + contention*(x - 1))",
    "Throughput of x processors when some work is serial.", same_as="hyperbola")
add("gunther", "single*x/(1 + contention*(x - 1) + coherency*x*(x - 1))",
    "Throughput of x processors that also wait on each other.", same_as="haldane")
add("ricker", "slope*x*exp(-rate*x)", "Throughput that collapses under load, as in ALOHA.")

add = partial(_add, "peak", positive="width")
add("gaussian", "baseline + height*exp(-((x - centre)/width)^2/2)", "A symmetric peak or dip.")
add("lorentzian", "baseline + height/(1 + ((x - centre)/width)^2)", "A peak with long tails.")
add("lognormal_peak", "baseline + height*exp(-(log(x/centre)/width)^2/2)", "A skewed peak.",
    domain="nonnegative", positive="centre width")
add("bent_line",
    "level + slope_before*(x - knee)"
    " + (slope_after - slope_before)*width*softplus((x - knee)/width)",
    "Two lines joined by a smooth bend, as when a bottleneck takes over.",
    parameters="level slope_before slope_after knee width")

add = partial(_add, "other")
add("logarithm", "intercept + slope*log(x)", "A fixed gain for each doubling of x.",
    domain="positive")
add("shifted_logarithm", "intercept + slope*log(x - origin)", "A logarithm that starts at some x.")
add("power_exponential", "scale*exp(rate*x)*x^exponent", "A power law with an exponential cut-off.",
    domain="nonnegative")
add("transient_line", "slope*(x + exp(-rate*x)) - dip*x*exp(-rate*x)",
    "A line that is reached after a transient.")
add("erlang_2", "1 - exp(-rate*x) - rate*x*exp(-rate*x)",
    "The chance that two exponential stages are done by time x.")
add("exponential_rational", "exp(-x)*(a0 + a1*x + a2*x^2 + x^3)/(x*(b0 + b1*x + b2*x^2 + x^3))",
    "Tails like the exponential integral's.", domain="positive")
add("cubic_with_pole", "c0 + c1*x + c2*x^2 + c3*x^3 + residue/(x - pole)",
    "A polynomial that ends in a pole.")
# fmt: on
