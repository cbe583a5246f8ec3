"""An integration from mark to mark, which finds the events. It gives first guesses, and checks."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.dynamics.flow import Flow, Formulas
from qnopt.dynamics.stepping import INSIDE, LOST, Breakdown, Segment, at_rest, integrated
from qnopt.dynamics.surfaces import SLIDING
from qnopt.dynamics.timeline import EVENT_TIMES, Crossing, Marks
from qnopt.graph import make
from qnopt.graph.nodes import Variable, evaluate
from qnopt.machine import warnings_ignored

MOST_EVENTS = 5000
PILE, PILED_WITHIN = 6, 1e-6  # so many events on one surface, within this share of the time so far
SHRUNK = 1e-3  # or gaps between them that shrink steadily to this share
NO_JUMPS = np.empty(0, int)

_one_at_a_time = threading.Lock()  # LSODA keeps its state in globals


class Path(NamedTuple):
    marks: Marks  # the planned ones, and the events between them
    times: Array  # of the marks
    at_marks: Array  # a row for each, after its jumps
    segments: list[Segment]
    creeping: int | None  # a state that is far from the rest that is wanted

    def states_at(self, times: Array) -> Array:
        """Return a row for each time."""
        which = (self.times.searchsorted(times, "right") - 1).clip(0, len(self.segments) - 1)
        pairs = zip(which, times - self.times[which], strict=True)
        return np.array([self.segments[k].solution(np.array([since]))[:, 0] for k, since in pairs])


class Tolerances(NamedTuple):
    relative: float
    sizes: Array  # below which a state is only absolutely accurate


class Integration:
    """One pass along the planned marks."""

    def __init__(
        self, formulas: Formulas, plan: Marks, variables: dict[str, Array], tolerances: Tolerances
    ) -> None:
        self.odes, self.plan, self.variables = formulas.surfaces.odes, plan, variables
        self.tolerances = tolerances.relative, tolerances.relative * tolerances.sizes
        self.planned = evaluate([plan.times], variables)[plan.times]
        self.flow = Flow(formulas, variables, tolerances.sizes, float(np.ptp(self.planned)) or 1.0)
        # For each mark: where its time comes from, among the planned ones and then the events.
        self.sources: list[int] = []
        self.times: list[float] = []
        self.states: list[Array] = []
        self.modes: list[Array] = []
        self.jumps: list[Indices] = []
        self.is_apart: list[bool] = []  # from the mark before
        self.segments: list[Segment] = []
        self.crossings: list[Crossing] = []
        self.creeping: int | None = None
        self.met: dict[int, list[float]] = {}  # the times, by surface

    @np.errstate(all="ignore")
    def path(self, restarts: Array, most_steps: int) -> Path:
        """Raise Breakdown where the solution ends."""
        odes, plan, times, flow = self.odes, self.plan, self.planned, self.flow
        given = self.variables | {odes.time.name: times[plan.has_run_in :][:1]}
        y, places = evaluate([odes.start.values], given)[odes.start.values], []
        with _one_at_a_time, warnings_ignored():
            for k, time in enumerate(times):
                is_run_in = plan.has_run_in and k == 0
                before = (
                    flow.terms(time - INSIDE * (abs(time) + flow.span), y)
                    if k
                    else np.full(len(flow.modes), np.nan)
                )
                flow.frozen = times[1] - INSIDE * (times[1] - time) if is_run_in else None
                jumps, is_apart = plan.jumps[plan.jump_marks == k], k > 0 and plan.is_apart[k - 1]
                y = self._arrive(k, time, y, jumps, before, flow.modes == SLIDING, bool(is_apart))
                places.append(len(self.times) - 1)
                while k + 1 < len(times):
                    segment = integrated(
                        flow, (time, times[k + 1]), y, self.tolerances, restarts, most_steps
                    )
                    self.segments.append(segment)
                    y, most_steps = segment.end, most_steps - len(segment.steps)
                    if segment.crossed is None:
                        if is_run_in or (plan.has_run_out and k + 2 == len(times)):
                            self._look_for_creep(time, segment)
                        break
                    y = self._cross(segment.crossed, time := time + segment.steps[-1], y)
        return Path(
            self._marks(np.array(places)),
            np.array(self.times),
            np.array(self.states),
            self.segments,
            self.creeping,
        )

    def _look_for_creep(self, time: float, segment: Segment) -> None:
        if self.creeping is None:
            elapsed = np.append(segment.steps, segment.steps[-1] * np.array([0.5, 1.0]))
            self.creeping = self.flow.creeping(time + elapsed, segment.solution(elapsed).T)

    def _cross(self, surface: int, time: float, y: Array) -> Array:
        """Make a mark where the solution meets a surface, or stops sliding along it."""
        flow, met = self.flow, self.met.setdefault(surface, [])
        met.append(time)
        if len(self.times) - len(self.planned) > MOST_EVENTS or _pile_up(met, self.planned[0]):
            what = f"{LOST}, since the events of {flow.surfaces.names[surface]} pile up"
            raise Breakdown(time, int(np.abs(flow.rates(time, y)).argmax()), what)
        is_open, edge, truths = flow.modes == SLIDING, 0.0, flow.truths()
        if is_open[surface]:
            edge = float(np.sign(flow.shares(time, y)[surface]))
        # A solution that lay on the surface and only now shows its side has crossed nothing.
        is_new = (
            time > self.times[-1]
            or (len(met) == 1 or met[-2] < time)
            and bool(self.crossings)
            and self.crossings[-1].mark == len(self.times) - 1
        )
        before, is_open[surface] = flow.terms(time, y), is_new and not edge
        flow.modes[surface] = edge or -flow.modes[surface]
        if is_new:
            self.crossings.append(Crossing(len(self.times), surface, edge))
        source = len(self.planned) + len(self.crossings) - 1 if is_new else self.sources[-1]
        return self._arrive(source, time, y, self._fired(truths), before, is_open, is_new)

    def _arrive(
        self,
        source: int,
        time: float,
        y: Array,
        jumps: Indices,
        before: Array,
        is_open: Mask,
        is_apart: bool,
    ) -> Array:
        """Record a mark with its jumps, and one more for each round of events that they set off."""
        flow, every = self.flow, self.odes.all_jumps
        for _ in range(PILE):
            if len(jumps):
                given = self.variables | {
                    self.odes.time.name: np.array([time]),
                    self.odes.state.name: y,
                }
                y = y.copy()
                y[every.entries[jumps]] = evaluate([every.values], given)[every.values][jumps]
            if not np.isfinite(y).all():
                raise Breakdown(time, int(np.isfinite(y).argmin()), "has no finite value")
            is_first, jumps_here, jumps = not self.times, jumps, NO_JUMPS
            if flow.has_surfaces:
                truths = flow.truths()
                flow.settle(time + INSIDE * (abs(time) + flow.span), y, before, is_open)
                before, jumps = flow.terms(time, y), NO_JUMPS if is_first else self._fired(truths)
            self._record(source, time, y, jumps_here, is_apart)
            if not len(jumps):
                return y
            self.segments.append(at_rest(y))
            is_apart = False
        text = self.odes.trigger_texts[jumps[0] - len(self.odes.jumps.entries)]
        raise Breakdown(
            time,
            int(every.entries[jumps[0]]),
            f"{LOST}, since the events of {text} pile up",
        )

    def _fired(self, before: Mask) -> Indices:
        """Return the jumps whose conditions have turned true; for each state, the last."""
        fired = len(self.odes.jumps.entries) + np.flatnonzero(self.flow.truths() & ~before)[::-1]
        return np.asarray(
            fired[np.unique(self.odes.all_jumps.entries[fired], return_index=True)[1]]
        )

    def _record(self, source: int, time: float, y: Array, jumps: Indices, is_apart: bool) -> None:
        self.sources.append(source)
        self.times.append(time)
        self.states.append(y)
        self.modes.append(self.flow.modes.copy())
        self.jumps.append(jumps)
        self.is_apart.append(is_apart)

    def _marks(self, places: Indices) -> Marks:
        plan = self.plan
        if not self.flow.has_surfaces:
            return plan
        assert plan.reading_marks is not None
        times = make.join([plan.times, Variable(EVENT_TIMES, len(self.crossings))])
        return plan._replace(
            times=make.pick(times if self.crossings else plan.times, np.array(self.sources)),
            is_apart=np.array(self.is_apart[1:], bool),
            jumps=np.concatenate(self.jumps),
            jump_marks=np.repeat(np.arange(len(self.jumps)), [len(each) for each in self.jumps]),
            reading_marks=places[plan.reading_marks],
            anchors=(int(places[min(1, len(places) - 1)]), int(places[-min(2, len(places))])),
            modes=np.array(self.modes),
            crossings=tuple(self.crossings),
        )


def _pile_up(times: list[float], start: float) -> bool:
    """Gaps that shrink geometrically show it before the bounces are lost in the tolerance."""
    if len(times) > PILE and times[-1] - times[-PILE] <= PILED_WITHIN * (times[-1] - start):
        return True
    if len(times) < 4:
        return False
    gaps = np.diff(times)
    before, last = gaps[-2:] / gaps[-3:-1]
    is_geometric = before / 1.1 < last < 1.1 * before and max(before, last) < 1
    first = np.flatnonzero(np.append(True, gaps[1:] >= gaps[:-1]))[-1]
    return bool(is_geometric and gaps[-1] < SHRUNK * gaps[first])
