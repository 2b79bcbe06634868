"""A model, its store and its workers, kept together while runs are added in stages."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import numpy as np

from curves.errors import InputError
from metamodel.data.batches import Batching
from metamodel.data.experiment import Experiment
from metamodel.data.features import Asked
from metamodel.data.store import Outputs, Point, Store, after_warmup, values_asked
from metamodel.simulation.execution import identity, single_run
from metamodel.simulation.execution.dispatch import Parallel, dispatcher
from metamodel.simulation.execution.program import Program, for_inputs
from metamodel.simulation.execution.responses import Responses, mean_of
from metamodel.simulation.execution.run_options import RunOptions
from metamodel.simulation.inputs import ModelInputs
from metamodel.simulation.warmup.deletion import Cut, Rule, assemble, choose_cut, too_short
from metamodel.simulation.warmup.grid import Grid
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

    def __init__(self, model: single_run.Model, inputs: ModelInputs, options: RunOptions) -> None:
        if not callable(model):
            raise InputError(
                f"The model must be a function model(x, rng) or a Program, not {model!r:.60}."
            )
        self.inputs, self.responses = inputs, Responses(inputs.space.names, options)
        if isinstance(model, Program):
            model = for_inputs(model, inputs.space.names)

        self.failures: dict[tuple[Point, int], str] = {}
        self._seed = int(options.seed)
        self._common = bool(options.common_random_numbers)
        self._source = None if options.store is None else os.fspath(options.store)
        self._disturbed = 0
        self._batches = None if options.batches is None else int(options.batches)
        with ExitStack() as cleanup:
            self._dispatcher = dispatcher(model, options.executor, options.workers)
            cleanup.callback(self._dispatcher.close)
            self._store = Store(self._source, inputs.space.labels)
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

    def run(self, wanted: RunNumbers, ahead: int = 0) -> None:
        """Perform those that have neither finished nor failed here. `ahead` more are to follow."""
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
        self._progress.ahead = ahead
        self._dispatcher.perform(runs, self._keep)

    def fix_cuts(self, rules: Mapping[Point, Rule]) -> None:
        """Record the cuts known in advance, so that an interrupted store can be read."""
        with self._store.transaction():
            for point, rule in rules.items():
                if not isinstance(rule, str):
                    self._store.set_cut(point, rule)

    def measure(
        self, point: Point, replications: Iterable[int], rule: Rule, asked: Sequence[Asked] = ()
    ) -> tuple[dict[int, list[float]], Cut | None]:
        """By usable replication what is `asked`, or the responses; and any cut of the traces.

        With several traces to a run, the longest warm-up serves for all.
        """
        usable = {}
        for replication in replications:
            if outputs := self._store.outputs(point, replication):
                if reason := self.responses.flaw(outputs, rule):
                    self.failures[point, replication] = reason
                else:
                    usable[replication] = outputs
        where = self.inputs.place(point)
        cuts = [
            choose_cut(Grid(traces), rule, where)
            for name in self.responses.needed
            if (traces := [t for run in usable.values() if isinstance(t := run[name], np.ndarray)])
        ]
        cut = max(cuts, key=lambda cut: cut.observations, default=None)
        # A count that only repeats a detected cut must not erase that cut's warning.
        if cut and (isinstance(rule, str) or self._store.cut(point)[0] != rule):
            self._store.set_cut(point, *cut)
        values, asked = {}, asked or self.asked
        for replication, outputs in usable.items():
            dropped = cut.observations if cut else 0
            row = [after_warmup(values_asked(a, outputs), dropped, a.feature) for a in asked]
            if np.isfinite(row).all():
                values[replication] = row
            else:
                feature = asked[int(np.isfinite(row).argmin())].feature
                needs = f", which needs {feature.fewest:,} observations" * (feature.fewest > 1)
                reason = f"a trace has no {feature.noun} after the warm-up{needs}"
                self.failures[point, replication] = reason
        return values, cut

    def traces(self, point: Point, replications: Iterable[int]) -> list[Any]:
        """The first response's values in each of these runs that finished."""
        finished = filter(None, (self._store.outputs(point, each) for each in replications))
        return [values_asked(self.asked[0], outputs) for outputs in finished]

    def experiment(
        self, wanted: RunNumbers, rules: Mapping[Point, Rule], asked: Asked | None = None
    ) -> Experiment:
        """These runs, for one response or the first. Warnings are recorded, but not issued."""
        own = [asked or self.asked_of(wanted)[0], *map(mean_of, self.responses.controls)]
        values: dict[tuple[Point, int], Any] = {}
        cuts, usable = {}, 0
        batching = Batching(self._batches, self._common) if self._batches else None
        with self._store.transaction():
            for point, replications in wanted.items():
                measured, cut = self.measure(point, replications, rules[point], own)
                rows: Mapping[int, Any] = measured
                if batching and cut:
                    rows = self._split(batching, point, measured, cut, own)
                values |= {(point, label): row for label, row in rows.items()}
                usable += sum((point, run) not in self.failures for run in measured)
                if cut is not None:
                    cuts[point] = cut
        warnings = self.warnings(wanted, usable) + self.responses.remarks
        if not cuts and any(rule for rule in rules.values() if not isinstance(rule, str)):
            warnings.append("warmup was not applied: the model returns numbers, not traces.")
        streams = "common random numbers" if self._common else "independent random streams"
        names, feature = [each.text for each in own], own[0].feature
        return assemble(self.inputs.space, names, values, cuts, rules, batching, feature).annotated(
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
            f"  {self.inputs.place(point)}, replication {replication} (seed "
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
    def asked(self) -> list[Asked]:
        """What is modelled of each response. It is settled by the first run."""
        return self.responses.asked

    def asked_of(self, wanted: RunNumbers) -> list[Asked]:
        """The same once these runs are made, or the error that all of them failed."""
        if not self.asked:
            self.warnings(wanted, usable=0)
        return self.asked

    def earlier_runs(self, call: str, usable: Callable[[RunNumbers], RunNumbers]) -> RunNumbers:
        """The `usable` ones of the runs that the store held when this call was first made."""
        calls = self._store.facts().get("calls", {})
        if call not in calls:
            held = {point: self._store.finished(point) for point in self._store.points()}
            for point, replication, _ in self._store.failures():
                held.setdefault(point, []).append(replication)
            calls[call] = list(usable(held).items())
            self._store.set_facts(calls=calls)
        return {tuple(point): numbers for point, numbers in calls[call]}

    def _split(
        self,
        batching: Batching,
        point: Point,
        replications: Iterable[int],
        cut: Cut,
        own: list[Asked],
    ) -> Mapping[int, Any]:
        kept = {}
        for replication in replications:
            outputs = self._store.outputs(point, replication)
            traces = [np.atleast_1d(values_asked(each, outputs)) for each in own]
            least = batching.count * own[0].feature.fewest
            if reason := too_short(min(traces, key=len), cut.observations, least):
                self.failures[point, replication] = f"a trace {reason}"
            else:
                kept[replication] = [trace[cut.observations :] for trace in traces]
        return batching.split(self.inputs.place(point), kept, own[0].feature)

    def _run(self, point: Point, replication: int) -> single_run.Run:
        own = () if self._common else self._store.spelt(point)
        stream = single_run.stream_seed(self._seed, replication, own)
        return single_run.Run(point, replication, stream, self.inputs.labelled(point))

    def _claim_store(
        self,
        model: identity.Description,
        describe: Callable[..., identity.Description],
        same_model: bool,
    ) -> None:
        """Refuse a store whose runs were made in another way; else record how these are made."""
        fixed: dict[str, Any] = {"seed": self._seed, "common_random_numbers": self._common}
        fixed["inputs"] = list(self.inputs.space.names)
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
            outputs = self.responses.named(outcome)
            if not self.asked:
                try:
                    self._choose_outputs(outputs)
                except InputError:  # The run is sound, and only the request is at fault.
                    self._store.add_run(run.point, run.replication, outputs)
                    raise
            reason = self.responses.flaw(outputs, 0)
            outcome = single_run.Failure(reason) if reason else outputs
        if isinstance(outcome, single_run.Failure):
            self.failures[run.point, run.replication] = outcome.reason
            self._store.add_failure(run.point, run.replication, outcome.reason)
        else:
            self._store.add_run(run.point, run.replication, outcome)
        self._progress.advance(isinstance(outcome, single_run.Failure))

    def _choose_outputs(self, outputs: Outputs) -> None:
        self.responses.choose(outputs)
        columns, controls = self.responses.columns, self.responses.controls
        self._store.set_facts(responses=columns, controls=controls, batches=self._batches)
