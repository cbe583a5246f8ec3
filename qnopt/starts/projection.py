"""Variable projection (Golub and Pereyra, 1973): the linear variables follow from the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.make import applies
from qnopt.starts.batch import Batch

RIDGE = 1e-13  # on columns of length 1: keeps equal columns from cancelling at a huge size
LARGEST = 1e150  # of a coefficient; the methods must be able to square it


def linear_variables(batch: Batch) -> Indices:
    """A large set of variables in which the formula is linear, all at once."""
    candidates = set(batch.depends[batch.output])
    rivals: dict[int, set[int]] = {k: set() for k in candidates}  # those that multiply it
    depth = dict.fromkeys(candidates, 0)
    for node in batch.nodes:
        if node.is_linear or not node.operands:
            continue
        sets = [batch.depends[operand] for operand in node.operands]
        for k in batch.depends[node]:
            depth[k] += 1
        if applies(node, "multiply"):
            for one, other in (sets, sets[::-1]):
                for k in one:
                    rivals[k] |= other
        elif applies(node, "divide", "times_log"):
            candidates -= sets[1]
        else:
            candidates -= sets[0] if applies(node, "choose") else batch.depends[node]
    candidates = {k for k in candidates if k not in rivals[k]}
    chosen: set[int] = set()
    for k in sorted(candidates, key=lambda k: (len(rivals[k] & candidates), depth[k], k)):
        if not rivals[k] & chosen:
            chosen.add(k)
    return np.array(sorted(chosen), int)


class Fits(NamedTuple):
    """One row for each point."""

    x: Array
    cost: Array  # the sum of squares; infinite where the formula is undefined
    residuals: Array
    columns: Array  # the slopes in the linear variables that no bound holds, with length 1

    def take(self, which: Indices | slice) -> Fits:
        return Fits(*(each[which] for each in self))

    def joined(self, other: Fits) -> Fits:
        return Fits(*map(np.concatenate, zip(self, other, strict=True)))


def project(batch: Batch, x: Array, linear: Indices, lower: Array, upper: Array) -> Fits:
    """With the best linear variables for each point. One that leaves its bounds is held there."""
    parts, x = batch.at(x, linear), x.copy()
    residuals, (columns, lengths) = parts[:, 0], unit_columns(parts[:, 1:])
    if len(linear):
        weights = _least_squares(columns, residuals)
        wanted = weights / lengths
        allowed = wanted.clip(lower[linear], upper[linear])
        if (held := (wanted < allowed) | (wanted > allowed)).any():
            residuals = residuals + _combination(allowed * lengths * held, columns)
            columns = columns * ~held[..., None]
            refitted = _least_squares(columns, residuals) / lengths
            allowed = np.clip(np.where(held, allowed, refitted), lower[linear], upper[linear])
        x[:, linear] = allowed
        residuals = residuals + _combination(allowed * lengths, columns)
    cost = np.einsum("km,km->k", residuals, residuals)
    is_sound = np.isfinite(cost + lengths.sum(axis=1)) & (np.abs(x) < LARGEST).all(axis=1)
    return Fits(x, np.where(is_sound, cost, np.inf), residuals, columns)


def unit_columns(columns: Array) -> tuple[Array, Array]:
    """And their lengths. A column of zeros, or one that is undefined, comes back as zeros."""
    lengths = np.sqrt(np.einsum("kpm,kpm->kp", columns, columns))
    lengths[lengths == 0] = 1
    unit = columns / lengths[..., None]
    unit[~np.isfinite(lengths)] = 0
    return unit, lengths


def _least_squares(columns: Array, residuals: Array) -> Array:
    gram = columns @ columns.transpose(0, 2, 1) + RIDGE * np.eye(columns.shape[1])
    return np.asarray(-np.linalg.solve(gram, columns @ residuals[..., None])[..., 0])


def _combination(weights: Array, columns: Array) -> Array:
    return np.asarray((weights[:, None] @ columns)[:, 0])
