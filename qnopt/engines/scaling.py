"""A program within what an engine's tolerances can carry, which still has all its points.

It is shifted and scaled. What is still too small or too large is relaxed away, so that a bound on
the scaled program is one on the problem. Its points may not be the problem's, and must be checked.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array, Mask, add_up, largest, quietly
from qnopt.engines.affine import Affine
from qnopt.engines.program import UNGUARDED, Atom, Inequalities, Program
from qnopt.engines.propagation import surplus, tightened
from qnopt.engines.units import column_units

BIG_M = 1e4  # times the rest of its row. The engines take 1e-7 for a whole 0
FEW_VALUES = 4  # of a whole column that can carry a big M
WIDEST_ROW, WIDEST_NONLINEAR_ROW = 1e8, 1e13  # the largest slope over the least
STEEPEST = 1e4  # slope, of a row and of the objective
FAR = 1e9  # a side or a bound beyond it counts as none
FINE = 1e-5  # a side or a range below it is within a hundred tolerances
ORDINARY = 2.0**10  # a nonlinear program keeps the units that are within this factor of 1
LAST_DIGITS = 1e-12  # of a row's terms at the origin: a smaller side is what implied bounds left
DISCERNED = 1e-5  # of the steepest cost: a smaller objective is lost in the tolerances


@dataclass(frozen=True)
class Scaled:
    """The old x is origin + units·x, and the old objective offset + objective_unit·f."""

    program: Program
    origin: Array
    units: Array
    row_units: Array
    objective_unit: float
    offset: float
    least_cost: float  # the least change of the old objective that a unit of some column makes
    neglected: float  # what the costs that were left out could gain at most
    has_fine_detail: bool

    def back(self, x: Array) -> Array:
        return np.asarray(self.origin + self.units * x[: len(self.units)])

    def forward(self, x: Array) -> Array:
        return np.asarray((x - self.origin[: len(x)]) / self.units[: len(x)])

    def bound_back(self, bound: float) -> float:
        return (
            self.offset + self.objective_unit * bound - self.neglected if bound < np.inf else bound
        )

    def can_discern(self, objective: float) -> bool:
        """Tell whether the tolerances are small beside this objective (inf for no point)."""
        steepest = self.objective_unit * largest(self.program.objective.slopes)
        if self.program.atoms or not steepest:
            return objective < np.inf or not self.has_fine_detail
        if self.has_fine_detail:
            return 0.1 * steepest <= abs(objective) < np.inf
        return max(abs(objective), self.least_cost) >= DISCERNED * steepest


@quietly
def scaled(program: Program, centre: Array | None = None, expected: float = np.inf) -> Scaled:
    """`centre` is a point to measure from, and `expected` the objective that may be reached."""
    origin = _origin(program, centre)
    program = _shifted(program, origin)
    if program.is_whole.any():
        rows = program.rows
        is_equation = (rows.lower == rows.upper) & (rows.guards == UNGUARDED)
        others = tightened(rows.where(~is_equation).one_sided(), program)
        program = replace(program, rows=Inequalities.joined([rows.where(is_equation), others]))
    program, units, row_units = _equilibrated(program)
    rows = program.rows
    program = _without_far_ends(_with_guards_as_big_ms(program))
    objective, unit, least_cost, neglected = _objective(program, expected)
    sizes = np.abs(
        np.concatenate([rows.lower, rows.upper, (program.upper - program.lower)[~program.is_atom]])
    )
    demands = np.concatenate([rows.lower, -rows.upper, program.lower, -program.upper])
    return Scaled(
        replace(program, objective=objective),
        origin,
        units,
        row_units,
        unit,
        float(program.objective.offset[0]),
        least_cost,
        neglected,
        has_fine_detail=bool(((sizes > 0) & (sizes < FINE)).any() or demands.max(initial=0) > FAR),
    )


def _equilibrated(program: Program) -> tuple[Program, Array, Array]:
    """Return the program in new units, with those of its columns and of its rows."""
    may_be_big = _may_be_big(program)
    wanted = column_units(program, may_be_big, _tight_sides(program, may_be_big))

    def keeping(ordinary: float) -> tuple[Program, Array, Array]:
        new, units = _in_units(program, _unless_ordinary(wanted, ordinary), ordinary)
        new = _with_big_ms_as_guards(new)
        rows, row_units = _in_row_units(new)
        return replace(new, rows=rows), units, row_units

    first = keeping(ORDINARY if program.atoms else 1.0)
    # Powers of ordinary numbers need not be ordinary: 1/(b·h³) is 1e-9 for lengths in mm.
    if program.atoms and _finest_side(first[0]) < FINE < _finest_side((exact := keeping(1.0))[0]):
        return exact
    return first


def _finest_side(program: Program) -> float:
    sides = np.abs(np.concatenate([program.rows.lower, program.rows.upper]))
    return float(sides[sides > 0].min(initial=np.inf))


def _unless_ordinary(units: Array, ordinary: float = ORDINARY) -> Array:
    return np.where((units > 1 / ordinary) & (units < ordinary), 1.0, units)


def _power_of_two(sizes: Array) -> Array:
    return np.exp2(np.rint(np.log2(np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0))))


def _origin(program: Program, centre: Array | None) -> Array:
    origin = np.clip(0.0 if centre is None else centre, program.lower, program.upper)
    width = program.upper - program.lower
    is_offset = (np.abs(origin) > ORDINARY * width) & ~program.is_atom
    if program.atoms:
        return np.where(is_offset, origin, 0.0)
    return np.where(program.is_whole, np.rint(origin) * (is_offset | (width > FEW_VALUES)), origin)


def _shifted(program: Program, origin: Array) -> Program:
    if not origin.any():
        return program
    body, lower, upper, guards = program.rows
    values, terms = body.at(origin), body._replace(slopes=np.abs(body.slopes)).at(np.abs(origin))
    lower, upper = (
        np.where(np.abs(e - values) <= LAST_DIGITS * terms, 0.0, e - values) for e in (lower, upper)
    )
    # A guard that is fixed at 1 is now 0.
    guards = np.where(np.append(origin, 0)[guards] == 1, UNGUARDED, guards)

    def moved(entries: Affine) -> Affine:
        return entries._replace(offset=entries.at(origin))

    return replace(
        program,
        lower=program.lower - origin,
        upper=program.upper - origin,
        objective=moved(program.objective),
        rows=Inequalities(body, lower, upper, guards),
        atoms=tuple(a._replace(arguments=tuple(map(moved, a.arguments))) for a in program.atoms),
    )


def _may_be_big(program: Program) -> Mask:
    """Mark the slopes of whole columns with few values, in rows with one side."""
    body = program.rows.body
    has_few = program.is_whole & (program.upper - program.lower < FEW_VALUES)
    return np.asarray(has_few[body.columns] & np.isinf(program.rows.lower)[body.rows])


def _tight_ends(program: Program, which: Mask) -> Array:
    """Return for these slopes the end of the column's range that leaves the row least room."""
    _, columns, slopes, _ = program.rows.body
    return np.where(
        which, np.where(slopes > 0, program.upper[columns], program.lower[columns]), 0.0
    )


def _tight_sides(program: Program, which: Mask) -> Array:
    body, _, upper, _ = program.rows
    taken = add_up(body.rows, body.slopes * _tight_ends(program, which), body.size)
    return np.asarray(upper - taken)


def _greatest(body: Affine, values: Array) -> Array:
    greatest = np.zeros(body.size)
    np.maximum.at(greatest, body.rows, values)
    return greatest


def _in_units(program: Program, units: Array, ordinary: float) -> tuple[Program, Array]:
    """An atom's unit follows from those of its arguments, which are brought near 1."""
    units, lower, upper, atoms = units.copy(), program.lower.copy(), program.upper.copy(), []

    def converted(entries: Affine) -> Affine:
        return entries._replace(slopes=entries.slopes * units[entries.columns])

    for kind, columns, arguments, exponents in program.atoms:
        arguments, own = tuple(map(converted, arguments)), np.ones(len(columns))
        if kind in ("multiply", "power"):
            sizes = [
                np.maximum(_greatest(a, np.abs(a.slopes)), np.abs(a.offset)) for a in arguments
            ]
            factors = [_unless_ordinary(_power_of_two(each), ordinary) for each in sizes]
            arguments = tuple(a.times(1 / each) for a, each in zip(arguments, factors, strict=True))
            own = np.prod(factors, axis=0) ** (1.0 if exponents is None else exponents)
        units[columns] = own
        atoms.append(Atom(kind, columns, arguments, exponents))
    rows = program.rows._replace(body=converted(program.rows.body))
    objective = converted(program.objective)
    return Program(
        lower / units, upper / units, program.is_whole, objective, rows, tuple(atoms)
    ), units


def _references(program: Program) -> Array:
    """Return the size of each row without its big Ms."""
    body, may_be_big = program.rows.body, _may_be_big(program)
    sides = np.abs(_tight_sides(program, may_be_big))
    of_few = _greatest(body, np.abs(body.slopes) * may_be_big)
    of_others = _greatest(body, np.abs(body.slopes) * ~may_be_big)
    sizes = np.maximum(of_others, np.where(sides < np.inf, np.minimum(of_few, sides), 0.0))
    return np.where(sizes > 0, sizes, of_few)


def _with_big_ms_as_guards(program: Program) -> Program:
    """Guard a row with big Ms by a new binary, which must be on if all of them are tight."""
    rows, body = program.rows, program.rows.body
    is_big = _may_be_big(program) & (np.abs(body.slopes) > BIG_M * _references(program)[body.rows])
    is_big &= (rows.guards == UNGUARDED)[body.rows]
    if not is_big.any():
        return program
    changed, places = np.unique(body.rows[is_big], return_inverse=True)
    new, signs = program.width + np.arange(len(changed)), np.sign(body.slopes[is_big])
    tight = add_up(places, signs * _tight_ends(program, is_big)[is_big], len(new))
    looseness = Affine(places, body.columns[is_big], -signs, tight)
    guards, upper = rows.guards.copy(), rows.upper.copy()
    guards[changed], upper[changed] = new, _tight_sides(program, is_big)[changed]
    rest = body._replace(slopes=np.where(is_big, 0.0, body.slopes)).times(1.0)
    links = Inequalities.of(
        looseness.plus(Affine.of_columns(new)).times(-1.0), -np.inf, -1.0, UNGUARDED
    )
    return replace(
        program,
        lower=np.append(program.lower, np.zeros(len(new))),
        upper=np.append(program.upper, np.ones(len(new))),
        is_whole=np.append(program.is_whole, np.ones(len(new), bool)),
        rows=Inequalities.joined([Inequalities(rest, rows.lower, upper, guards), links]),
    )


def _in_row_units(program: Program) -> tuple[Inequalities, Array]:
    """A slope too small for its row is taken out, and the sides make room for what it could add."""
    (body, lower, upper, guards), widest = (
        program.rows,
        WIDEST_NONLINEAR_ROW if program.atoms else WIDEST_ROW,
    )
    sizes, steepest = np.abs(body.slopes), _greatest(body, np.abs(body.slopes))
    is_slight = sizes < steepest[body.rows] / widest
    least, most = (
        body._replace(slopes=body.slopes * is_slight)
        .times(1.0)
        .within(program.lower, program.upper)
    )
    kept = body._replace(slopes=body.slopes * ~is_slight).times(1.0)
    flattest = 1 / _greatest(kept, 1 / np.abs(kept.slopes))
    units = _power_of_two(
        np.maximum(
            np.minimum(np.sqrt(steepest * flattest), _references(program)), steepest / widest**0.5
        )
    )
    units = np.where(
        kept.is_constant, _power_of_two(np.abs(np.where(np.isinf(upper), lower, upper))), units
    )
    if program.atoms:
        units = np.where(flattest > 1 / ORDINARY**2, _unless_ordinary(units), units)
    return Inequalities(
        kept.times(1 / units), (lower - most) / units, (upper - least) / units, guards
    ), units


def _with_guards_as_big_ms(program: Program) -> Program:
    """Write z => a·x <= b as a·x + M·z <= b + M, wherever the bounds give a moderate M."""
    body, lower, upper, guards = program.rows
    ms = np.maximum(surplus(body, upper, program), 0.0)
    is_moderate = (guards != UNGUARDED) & (ms <= BIG_M * np.maximum(_references(program), 1.0))
    if not is_moderate.any():
        return program
    rows, ms = (
        np.flatnonzero(is_moderate),
        np.where(is_moderate & (ms > 0), np.maximum(ms, 1 / STEEPEST), 0.0),
    )
    body = body.plus(Affine(rows, guards[rows], ms[rows], np.zeros(body.size)))
    return replace(
        program,
        rows=Inequalities(body, lower, upper + ms, np.where(is_moderate, UNGUARDED, guards)),
    )


def _without_far_ends(program: Program) -> Program:
    far = FAR**1.5 if program.atoms else FAR

    def opened(lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.where(lower >= -far, lower, -np.inf), np.where(upper <= far, upper, np.inf)

    body, row_lower, row_upper, guards = program.rows
    lower, upper = opened(program.lower, program.upper)
    rows = Inequalities(body, *opened(row_lower, row_upper), guards)
    return replace(program, lower=lower, upper=upper, rows=rows)


def _objective(program: Program, expected: float) -> tuple[Affine, float, float, float]:
    """Return the scaled objective, its unit, its least cost, and what the slight costs may gain."""
    objective = program.objective._replace(offset=np.zeros(1))
    costs = np.abs(objective.slopes)
    if not len(costs):
        return objective, 1.0, 1.0, 0.0
    is_slight = costs < costs.max() / (WIDEST_NONLINEAR_ROW if program.atoms else WIDEST_ROW)
    slight = objective._replace(slopes=objective.slopes * is_slight).times(1.0)
    neglected, least = (
        -float(slight.within(program.lower, program.upper)[0][0]),
        costs[~is_slight].min(),
    )
    unit = max(least, costs.max() / STEEPEST)
    if program.atoms:  # SCIP's tolerance on the objective is absolute
        unit = float(_unless_ordinary(np.sqrt(least * costs.max())))
        if abs(expected) > LAST_DIGITS * unit:
            unit = float(np.clip(abs(expected), unit / 100, unit))
        least = unit
    unit = float(_power_of_two(np.array(unit)))
    least = costs.min() if neglected and not program.atoms else least
    return objective.minus(slight).times(1 / unit), unit, float(least), neglected
