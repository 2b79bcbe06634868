"""Chances, percentiles and time courses on known truths, beside regression and kriging.

python -m tests.benchmarks.features [repeats] [part ...]

The parts are chances, unseen_chances, percentiles, unseen_percentiles, limits, courses, levels,
new_runs and speed. It runs one job a core.
"""

import sys
import time
import warnings
from functools import partial
from multiprocessing import Pool

import numpy as np
import statsmodels.api as sm
from scipy import special
from sklearn.preprocessing import PolynomialFeatures

import metamodel as mm
from tests.benchmarks.figures import geometric, percent, row
from tests.benchmarks.surfaces import kriging, rms
from tests.outcomes import CHANCES, COURSES, LINES, SPREADS, UNSEEN_CHANCES, UNSEEN_SPREADS, Course

# Other seeds served for tuning.
SEED = 2
LIMITED = ("stockout", "late", "ruin", "blocking", "deadline")


def generator(name, repeat):
    return np.random.default_rng([SEED, repeat, *name.encode()])


def by_case(trial, cases, repeats):
    """As `by_problem`, with one job a core."""
    every = []
    for case in cases:
        # Workers inherit the case, whose functions could not be pickled.
        global job
        job = partial(trial, case)
        with Pool() as pool:
            every.append(np.array(pool.map(run_job, range(repeats), 1), dtype=float).T)
        yield getattr(case, "name", case), every[-1]
    yield "all", np.stack(every, axis=1)


def run_job(repeat):
    return job(repeat)


def covered(metamodel, x, truth, **options):
    band = metamodel.band(x, **options)
    return np.mean((band.lower <= truth) & (truth <= band.upper))


def quadratic(runs, x):
    return PolynomialFeatures(2).fit_transform(2 * runs.space.scaled(x) - 1)


def logistic(runs, x):
    terms = quadratic(runs, runs.inputs)
    model = sm.GLM(runs.mean, terms, sm.families.Binomial(), var_weights=runs.count)
    return model.fit().predict(quadratic(runs, x))


def kriged_shares(runs, x):
    """Each share has the binomial variance, with half a success and half a failure added."""
    share = (runs.mean * runs.count + 0.5) / (runs.count + 1)
    shares = mm.Experiment.from_summary(
        runs.inputs, runs.mean, np.sqrt(share * (1 - share)), runs.count
    )
    return kriging(shares, x).clip(0, 1)


def quantile_regression(runs, x, share):
    """On the logs if the runs are positive."""
    logs = (runs.y > 0).all()
    model = sm.QuantReg(
        np.log(runs.y) if logs else runs.y, quadratic(runs, runs.inputs[runs.point])
    )
    found = model.fit(share).predict(quadratic(runs, x))
    return np.exp(found) if logs else found


def kriged_percentiles(runs, x, share):
    """Each point's own, with the variance of its bootstrap."""
    table = runs.y[np.argsort(runs.point, kind="stable")].reshape(runs.n_points, -1)
    picks = np.random.default_rng(0).integers(table.shape[1], size=(200, table.shape[1]))
    spread = np.quantile(table[:, picks], share, axis=2).std(axis=1) * np.sqrt(runs.count)
    own = mm.Experiment.from_summary(
        runs.inputs, np.quantile(table, share, axis=1), spread, runs.count
    )
    return kriging(own, x)


def against_peers(outcome, repeat):
    rng = generator(outcome.name, repeat)
    frame, x = outcome.frame(rng), outcome.design(1000, rng)
    truth, crossed = outcome(x), False
    if isinstance(truth, np.ndarray):
        runs = outcome.read(frame)
        peers = logistic(runs, x), kriged_shares(runs, x)
    else:
        runs, truth = outcome.read(frame, "p90(y)"), truth.ppf(0.9)
        peers = quantile_regression(runs, x, 0.9), kriged_percentiles(runs, x, 0.9)
    ranking = mm.compare(runs, progress=False)
    surface = ranking.surface
    if runs.feature.kind == "percentile":
        places = runs.region.survey(2000)
        lower = mm.surface(outcome.read(frame, "p89(y)"), progress=False)
        crossed = (lower(places) > surface(places)).any()
    error = rms(surface(x) - truth)
    ratios = [error / rms(peer - truth) for peer in peers]
    ratios += [rms(ranking.best(x) - truth) / error, surface.accuracy.absolute_typical / error]
    return [*ratios, covered(surface, x, truth), covered(ranking.best, x, truth), crossed]


def accuracy(outcomes, repeats):
    header = ["Over regression", "Over kriging", "Formula over surface", "Stated over true"]
    row("Truth", *header, "Surface's band", "Formula's band", "Crosses p89")
    for name, results in by_case(against_peers, outcomes, repeats):
        row(name, *map(geometric, results[:4]), *map(percent, results[4:]))


def under_limit(outcome, repeat):
    """The cheapest setting with a chance of at most 2%, where cost rises as the chance falls."""
    rng = generator(outcome.name, repeat)
    frame, x = outcome.frame(rng, r=100), outcome.design(4000, rng)
    ranking, truth = mm.compare(outcome.read(frame), progress=False), outcome(x)
    terms = np.column_stack([np.ones(len(x)), x])
    slopes = np.linalg.lstsq(terms, special.logit(truth.clip(1e-4, 0.9)), rcond=None)[0][1:]
    gain = " + ".join(f"({b:.4f})*{name}" for b, name in zip(slopes, outcome.ranges, strict=True))
    found = []
    for metamodel in (ranking.surface, ranking.best):
        room = (truth + 3 * ranking.surface.band(x).stderr <= 0.02).any()
        best = mm.optimise(maximise=gain, subject_to=[(metamodel, None, 0.02)], chance=0.9)
        held = outcome([[*best.inputs.values()]])[0] <= 0.02
        found += [best.feasible if room else np.nan, held if best.feasible else np.nan]
    return found


def limits(repeats):
    row("Truth", "Surface: feasible", "Holds", "Formula: feasible", "Holds")
    cases = [o for o in CHANCES + UNSEEN_CHANCES if o.name in LIMITED]
    for name, results in by_case(under_limit, cases, repeats):
        row(name, *(f"{np.nansum(each):.0f} of {np.isfinite(each).sum()}" for each in results))


def along_course(course, repeat):
    rng = generator(course.name, repeat)
    runs, (x, truth) = course.read(course.frame(rng)), course.places(500, rng)
    ranking = mm.compare(runs, progress=False)
    rate = "rate" if course.settings > 1 else "1"
    true = mm.fit(runs, f"a*{rate}*(1 - exp(-b*{rate}*step))")
    widths = [np.mean(each.band(x).eval("upper - lower")) for each in (ranking.surface, true)]
    shares = [covered(each, x, truth) for each in (ranking.surface, ranking.best, true)]
    return [*shares, mm.validate(true).verdict == "rejected", widths[0] / widths[1]]


def courses(repeats):
    header = ["Surface's band", "Formula's band", "True curve's band", "It is rejected"]
    row("Runs", *header, "Surface's width over its")
    for name, results in by_case(along_course, COURSES, repeats):
        row(name, *map(percent, results[:4]), geometric(results[4]))


def true_curve(name, repeat):
    runs, truth = LINES[name](generator(name, repeat))
    fit = mm.fit(runs, "logit" if runs.feature.is_chance else "linear")
    validation, box = mm.validate(fit), fit.conf_int()
    misfit = validation.lack_of_fit is not None and validation.lack_of_fit.pvalue < 0.05
    return [
        misfit,
        validation.verdict == "rejected",
        ((box.lower.values < truth) & (truth < box.upper.values)).all(),
    ]


def levels(repeats):
    """Each row has forty times `repeats` experiments."""
    row("Runs", "Lack of fit at 5%", "Rejected", "95% box covers")
    for name, results in by_case(true_curve, LINES, 40 * repeats):
        row(name, *map(percent, results))


def one_more(outcome, repeat):
    rng = generator(outcome.name, repeat)
    surface, x = mm.surface(outcome.read(outcome.frame(rng, r=10))), outcome.design(1000, rng)
    band = surface.band(x, kind="new_run")
    return [outcome(x).cdf(band.lower).mean(), outcome(x).sf(band.upper).mean()]


def new_runs(repeats):
    row("Truth", "Below the 95% interval", "Above it")
    for name, results in by_case(one_more, SPREADS + UNSEEN_SPREADS, repeats):
        row(name, *map(percent, results))


def seconds(runs):
    start = time.process_time()
    ranking = mm.compare(runs, progress=False)
    str(ranking), ranking.accuracy
    return time.process_time() - start


def beside_means(outcome, repeat):
    """The means of a chance are those of measurements with its own mean and variance."""
    rng = generator(outcome.name, repeat)
    frame = outcome.frame(rng)
    truth = outcome(frame[list(outcome.ranges)])
    if isinstance(truth, np.ndarray):
        asked, plain = "y", frame.assign(y=rng.normal(truth, np.sqrt(truth * (1 - truth))))
    else:
        asked, plain = "p90(y)", frame
    seconds(outcome.read(plain))  # The first comparison compiles the curves.
    return [seconds(outcome.read(frame, asked)) / seconds(outcome.read(plain))]


def speed(repeats):
    row("Truth", "Time over that of means")
    for cases in (UNSEEN_CHANCES, UNSEEN_SPREADS):
        for name, results in by_case(beside_means, cases, repeats):
            row(name, geometric(results[0]))
    for course in (
        Course("100 runs of 500 steps", 1, 100, 500, 0.98),
        Course("20 × 5 runs of 500 steps", 20, 5, 500, 0.98),
    ):
        row(course.name, f"{seconds(course.read(course.frame(generator(course.name, 0)))):.0f} s")


PARTS = {
    "chances": partial(accuracy, CHANCES),
    "unseen_chances": partial(accuracy, UNSEEN_CHANCES),
    "percentiles": partial(accuracy, SPREADS),
    "unseen_percentiles": partial(accuracy, UNSEEN_SPREADS),
    **{part.__name__: part for part in (limits, courses, levels, new_runs, speed)},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or PARTS:
        PARTS[name](int(sys.argv[1]) if sys.argv[1:] else 10)
