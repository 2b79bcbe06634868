"""A model, its store and its workers, kept together while runs are added in stages."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from curves.errors import InputError, suggestion
from metamodel.data.batches import Batching
from metamodel.data.experiment import Experiment
from metamodel.data.features import (
    MEAN,
    Asked,
    RunFeature,
    asked_in,
    looks_like_feature,
    sound_feature,
)
from metamodel.data.store import Output, Outputs, Point, Store, after_warmup, values_asked
from metamodel.region.space import describe_point
from metamodel.simulation.conversion import as_names
from metamodel.simulation.execution import identity, single_run
from metamodel.simulation.execution.dispatch import Parallel, dispatcher
from metamodel.simulation.execution.program import Program, for_inputs
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.warmup.deletion import Cut, Rule, assemble, choose_cut, too_short
from metamodel.support.formatting import counted, listed
from metamodel.support.progress import Progress

# The replication numbers wanted at each point. Numbers not used before give fresh runs.
RunNumbers = Mapping[Point, Sequence[int]]

FAILURES_SHOWN = 10
MOST_RUNS_AT_ONCE = 10**7


def check_run_count(argument: str, runs: int) -> None:
    if runs > MOST_RUNS_AT_ONCE:
        raise InputError(
            f"{argument} asks for {runs:,} runs, and the limit is {MOST_RUNS_AT_ONCE:,}. If runs "
            "are that cheap, let the model return the mean of many."
        )


class Campaign:
    """Performs each run at most once, and makes an Experiment of any choice of them.

    Every run goes through a store, a temporary one if no path is given, so there is one way to
    remember runs and long traces do not pile up in memory. Use it in a `with` block.
    """

    def __init__(
        self, model: single_run.Model, inputs: tuple[str, ...], options: RunOptions
    ) -> None:
        if not callable(model):
            raise InputError(
                f"The model must be a function model(x, rng) or a Program, not {model!r:.60}."
            )
        responses = as_names("response", options.response)
        controls = as_names("controls", options.controls)
        if both := set(responses) & set(controls):
            raise InputError(f"{listed(sorted(both))} cannot be both a response and a control.")
        if isinstance(model, Program):
            model = for_inputs(model, inputs)

        self.inputs, self.responses, self.controls = inputs, responses, controls
        # The feature that the response names, once the model's outputs show that it is one.
        self._asked: Asked | None = None
        self._named = options.response if isinstance(options.response, str) else ""
        self._remarks: list[str] = []
        self.failures: dict[tuple[Point, int], str] = {}
        self._seed = int(options.seed)
        self._common = bool(options.common_random_numbers)
        self._source = None if options.store is None else os.fspath(options.store)
        self._outputs_chosen = False
        self._disturbed = 0
        self._batches = None if options.batches is None else int(options.batches)
        with ExitStack() as cleanup:
            self._dispatcher = dispatcher(model, options.executor, options.workers)
            cleanup.callback(self._dispatcher.close)
            self._store = Store(self._source)
            cleanup.callback(self._store.close)
            if self._source is not None:
                describe = partial(identity.describe, model, options.settings or {})
                at_first = describe()
                self._claim_store(at_first, describe, options.same_model)
                cleanup.callback(lambda: self._note_state(identity.changed(at_first, describe())))
            # A model's own generator starts again in each worker, and when a study is resumed.
            restarts = isinstance(self._dispatcher, Parallel) or bool(self._store.points())
            self._generators = identity.own_generators(model) if restarts else []
            self._progress = Progress(options.progress)
            cleanup.callback(self._progress.close)
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def width(self) -> int:
        """How many runs can go on at once."""
        return self._dispatcher.width

    def run(self, wanted: RunNumbers) -> None:
        """Perform the runs that have neither finished nor already failed in this campaign."""
        runs = []
        for point, replications in wanted.items():
            finished = set(self._store.finished(point, min(replications, default=1)))
            runs += [
                self._run(point, replication)
                for replication in replications
                if replication not in finished and (point, replication) not in self.failures
            ]
        # Replication by replication, so that an interrupted study covers the whole design.
        runs.sort(key=lambda run: run.replication)
        self._progress.expected += len(runs)
        self._dispatcher.perform(runs, self._keep)

    def fix_cuts(self, rules: Mapping[Point, Rule]) -> None:
        """Record the cuts known in advance, so that an interrupted store can be read."""
        with self._store.transaction():
            for point, rule in rules.items():
                if not isinstance(rule, str):
                    self._store.set_cut(point, rule)

    def measure(
        self, point: Point, replications: Iterable[int], rule: Rule
    ) -> tuple[dict[int, list[float]], Cut | None]:
        """Responses and then controls by usable replication, and the cut if there are traces.

        With several traces to a run, the longest warm-up serves for all.
        """
        usable = {}
        for replication in replications:
            if outputs := self._store.outputs(point, replication):
                if reason := self._flaw(outputs, rule):
                    self.failures[point, replication] = reason
                else:
                    usable[replication] = outputs
        where = describe_point(self.inputs, point)
        cuts = [
            choose_cut(traces, rule, where)
            for name in self._needed
            if (traces := [t for run in usable.values() if isinstance(t := run[name], np.ndarray)])
        ]
        cut = max(cuts, key=lambda cut: cut.observations, default=None)
        # A count that only repeats a detected cut must not erase that cut's warning.
        if cut and (isinstance(rule, str) or self._store.cut(point)[0] != rule):
            self._store.set_cut(point, *cut)
        values = {}
        for replication, outputs in usable.items():
            first, *others = self._row(outputs)
            dropped = cut.observations if cut else 0
            means = [after_warmup(first, dropped, self.feature)]
            means += [after_warmup(output, dropped) for output in others]
            if np.isfinite(means).all():
                values[replication] = means
            else:
                self.failures[point, replication] = self._too_little
        return values, cut

    def experiment(self, wanted: RunNumbers, rules: Mapping[Point, Rule]) -> Experiment:
        """These runs, for one response. Warnings are recorded in it, but not issued."""
        values: dict[tuple[Point, int], Any] = {}
        cuts, usable = {}, 0
        batching = Batching(self._batches, self._common) if self._batches else None
        with self._store.transaction():
            for point, replications in wanted.items():
                measured, cut = self.measure(point, replications, rules[point])
                rows = self._split(batching, point, measured, cut) if batching and cut else measured
                values |= {(point, label): row for label, row in rows.items()}
                usable += sum((point, run) not in self.failures for run in measured)
                if cut is not None:
                    cuts[point] = cut
        warnings = self.warnings(wanted, usable) + self._remarks
        if not cuts and any(rule for rule in rules.values() if not isinstance(rule, str)):
            warnings.append("warmup was not applied: the model returns numbers, not traces.")
        streams = "common random numbers" if self._common else "independent random streams"
        names = (self._asked.text if self._asked else self.responses[0], *self.controls)
        return assemble(self.inputs, names, values, cuts, rules, batching, self.feature).annotated(
            notes=[f"Simulated with seed {self._seed} and {streams}."],
            warnings=warnings,
            source=self._source,
        )

    def warnings(self, wanted: RunNumbers, usable: int) -> list[str]:
        """On failures among these runs, and on random numbers that may have been repeated."""
        warnings = self._failure_report(wanted, usable)
        if self._generators:
            warnings.append(
                f"The model holds a random generator of its own ({listed(self._generators, 3)}). "
                "Each worker, and each resumed study, starts from a copy of it, so runs that draw "
                "from it can repeat each other's numbers. Draw from the argument rng instead."
            )
        if self._disturbed:
            warnings.append(
                f"During {counted(self._disturbed, 'run')}, another simulation in the same process "
                "shared the global random generators, so runs that draw from those cannot be "
                "reproduced and may repeat numbers. Draw from the argument rng, or use processes."
            )
        return warnings

    def _failure_report(self, wanted: RunNumbers, usable: int) -> list[str]:
        """A warning on those of these runs that failed, if any did; an error if none was usable."""
        failed = sorted(run for run in self.failures if run[1] in wanted.get(run[0], ()))
        if not failed:
            return []
        lines = [
            f"  {describe_point(self.inputs, point)}, replication {replication} (seed "
            f"{self._seed}, rng = default_rng({self._run(point, replication).stream})): "
            f"{self.failures[point, replication]}."
            for point, replication in failed[: FAILURES_SHOWN if usable else 3]
        ]
        if len(failed) > len(lines):
            lines.append(f"  and {len(failed) - len(lines):,} more.")
        if not usable:
            raise InputError("\n".join(["Every run of the model failed:", *lines]))
        heading = (
            f"Left out {len(failed):,} of {counted(usable + len(failed), 'run')}, which failed. "
            "If failure depends on the outcome, the rest are a biased sample."
        )
        return ["\n".join([heading, *lines])]

    @property
    def _needed(self) -> tuple[str, ...]:
        return self.responses + self.controls

    @property
    def feature(self) -> RunFeature:
        """What is modelled of the response. It is settled by the first run."""
        return self._asked.feature if self._asked else MEAN

    @property
    def _too_little(self) -> str:
        feature = self.feature
        needs = f", which needs {feature.fewest:,} observations" * (feature.fewest > 1)
        return f"a trace has no {feature.noun} after the warm-up{needs}"

    def _row(self, outputs: Outputs) -> list[Output]:
        """What the responses are taken of, and then the controls."""
        if self._asked is None:
            return [outputs[name] for name in self._needed]
        return [values_asked(self._asked, outputs), *(outputs[name] for name in self.controls)]

    def _split(
        self, batching: Batching, point: Point, replications: Iterable[int], cut: Cut
    ) -> Mapping[int, Any]:
        kept = {}
        for replication in replications:
            traces = [*map(np.atleast_1d, self._row(self._store.outputs(point, replication)))]
            least = batching.count * self.feature.fewest
            if reason := too_short(min(traces, key=len), cut.observations, least):
                self.failures[point, replication] = f"a trace {reason}"
            else:
                kept[replication] = [trace[cut.observations :] for trace in traces]
        return batching.split(describe_point(self.inputs, point), kept, self.feature)

    def _run(self, point: Point, replication: int) -> single_run.Run:
        stream = single_run.stream_seed(self._seed, replication, () if self._common else point)
        return single_run.Run(point, replication, stream)

    def _claim_store(
        self,
        model: identity.Description,
        describe: Callable[..., identity.Description],
        same_model: bool,
    ) -> None:
        """Refuse a store whose runs were made in another way; else record how these are made."""
        fixed: dict[str, Any] = {"seed": self._seed, "common_random_numbers": self._common}
        fixed["inputs"] = list(self.inputs)
        with self._store.transaction():
            stored = self._store.facts()
            if points := self._store.points():
                for name, value in fixed.items():
                    if stored.get(name) != value:
                        raise InputError(
                            f"{self._source} was made with {name} = {stored.get(name)!r}, not "
                            f"{value!r}. Use the same, or another store."
                        )
                earlier, now = stored.get("deep_model"), model
                if earlier is None:
                    earlier = identity.without_toolkit_code(stored.get("model", {}))
                    now = identity.without_toolkit_code(describe(deep=False))
                state = set(stored.get("state", ()))
                labels = [label for label in identity.changed(earlier, now) if label not in state]
                if labels and not same_model:
                    changes = identity.in_words(labels, earlier, now)
                    raise InputError(
                        f"{self._source} was made with another model or other settings: {changes}. "
                        "Use another store, or pass same_model=True if the change cannot alter "
                        "any stored run."
                    )
                first = self._store.finished(points[0])[0]
                self._choose_outputs(self._store.outputs(points[0], first))
            self._store.set_facts(**fixed, deep_model=model)

    def _note_state(self, labels: list[str]) -> None:
        """What a model changes as it runs is a counter, a log or a cache, and not a setting."""
        if labels:
            self._store.set_facts(state=sorted({*self._store.facts().get("state", ()), *labels}))

    def _keep(self, run: single_run.Run, outcome: single_run.RunResult) -> None:
        self._disturbed += isinstance(outcome, single_run.DisturbedOutputs)
        if not isinstance(outcome, single_run.Failure):
            outputs = {self._column(name, output): output for name, output in outcome.items()}
            if not self._outputs_chosen:
                try:
                    self._choose_outputs(outputs)
                except InputError:  # The run is sound, and only the request is at fault.
                    self._store.add_run(run.point, run.replication, outputs)
                    raise
            outcome = single_run.Failure(reason) if (reason := self._flaw(outputs, 0)) else outputs
        if isinstance(outcome, single_run.Failure):
            self.failures[run.point, run.replication] = outcome.reason
            self._store.add_failure(run.point, run.replication, outcome.reason)
        else:
            self._store.add_run(run.point, run.replication, outcome)
        self._progress.advance(isinstance(outcome, single_run.Failure))

    def _column(self, output: str, value: Output = 0.0) -> str:
        """An output's name in a table that also holds the inputs and the replication."""
        if output == single_run.UNNAMED_OUTPUT:
            output = self.responses[0] if self.responses else "y"
            # A lone number has always taken the response's name, whatever that looks like.
            asked = sound_feature([self._named])
            if asked and (asked.columns[0] == "y" or np.ndim(value)):
                output = asked.columns[0]
        return f"{output}_output" if output in (*self.inputs, "replication") else output

    def _choose_outputs(self, outputs: Outputs) -> None:
        """Check the names against the first run, so that a mistake costs one run at most."""
        self._choose_feature(outputs)
        self.responses = tuple(map(self._column, self.responses))
        self.controls = tuple(map(self._column, self.controls))
        for name in self._needed:
            if name not in outputs:
                raise InputError(
                    f"The model has no output {name!r}.{suggestion(name, outputs)} "
                    f"It returns {listed(map(repr, outputs))}."
                )
        if not self.responses:
            others = tuple(name for name in outputs if name not in self.controls)
            if len(others) != 1:
                raise InputError(
                    f"The model returns {listed(map(repr, outputs))}. "
                    "Name the one to study with response=, and any controls with controls=."
                )
            self.responses = others
        if self._batches and (numbers := [n for n in self._needed if np.ndim(outputs[n]) == 0]):
            raise InputError(
                f"batches splits traces, but the model returns one number for {listed(numbers)}. "
                "Return a list of observations, or use replications."
            )
        self._store.set_facts(
            responses=self.responses, controls=self.controls, batches=self._batches
        )
        self._outputs_chosen = True

    def _choose_feature(self, outputs: Outputs) -> None:
        if not looks_like_feature(text := self._named):
            return
        if text in outputs:
            self._remarks.append(
                f"{text} is taken to be what the model returns. If the model returns one number "
                "and you want that feature of its runs, name it y, as in p90(y)."
            )
        elif asked := asked_in(text):
            asked = asked.renamed({name: self._column(name) for name in asked.columns})
            within = any(np.ndim(outputs.get(name, 0)) for name in asked.columns)
            self._asked = replace(asked, feature=replace(asked.feature, within=within))
            self.responses = tuple(dict.fromkeys(asked.columns))

    def _flaw(self, outputs: Outputs, rule: Rule) -> str | None:
        """What keeps a run's response or controls from being used, if anything."""
        for name in self._needed:
            if (output := outputs.get(name)) is None:
                return f"it has no output {name!r}"
            if not np.isfinite(output).all():
                kind = "NaN" if np.isnan(output).any() else "an infinite value"
                return f"it returned {kind} for {name}"
            if self._batches and not isinstance(output, np.ndarray):
                return f"it returned a number for {name}, and batches needs a trace"
            if isinstance(output, np.ndarray) and (reason := too_short(output, rule)):
                return f"the trace of {name} {reason}"
        return None
