"""The choice of the barrier parameter μ."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import largest
from qnopt.methods.interior.system import BarrierSystem, Direction, Errors

LEAST_BARRIER = 1e-30  # keeps μ, and the gaps that follow it, from underflowing
SOLVED, SHRINKAGE, POWER = 10.0, 0.2, 1.5  # κε, κμ and θμ of Wächter and Biegler's eq. 7
ROUNDING = 1e-11  # errors below this are rounding, so μ need not wait for them to fall

# Nocedal, Wächter and Waltz (2009), section 5.1: μ is free while the error stays below PROGRESS
# times the worst of the last MEMORY; it is then held at AFTER_A_SETBACK times the mean of gap·z.
PROGRESS, MEMORY, AFTER_A_SETBACK = 0.9, 3, 0.8
LEAST_CENTRING = 1e-4  # of σ, so that μ falls by at most four decades in a step
MOST_GROWTH = 1e3  # of the first mean of gap·z: IPOPT's mu_max_fact
ON_THE_PATH = 1e-4  # of μ: with smaller errors, a shift only makes up for a flat direction
OF_INFEASIBILITY = 1e-5  # μ does not fall below this share of the other errors, or the steps jam

# Colombo and Gondzio (2008), section 3. A third corrector saved under 1% of the iterations.
MOST_CORRECTORS, LONG_ENOUGH, CENTRAL, LONGER = 2, 0.9, 10.0, 1.01
AIM_FACTOR, AIM_EXTRA = 1.5, 0.3  # a corrector aims at the step length 1.5·α + 0.3 (same source)


class Barrier:
    """μ follows the progress of each step, by Mehrotra's probe.

    When progress stops, μ is held until its barrier problem is solved.
    """

    def __init__(self, value: float) -> None:
        self.value, self.is_free = value, True
        self.recent: list[float] = []  # optimality errors
        self.least_mean = self.most = np.inf  # of gap·z so far, and the cap on μ
        self.probe: Direction | None = None  # the affine step, if it set the value

    def update(
        self, system: BarrierSystem, errors: Errors, is_stuck: bool, is_shifted: bool
    ) -> bool:
        """Whether μ changed."""
        before, self.probe = self.value, None
        if not len(errors.products):
            return False
        mean = float(errors.products.mean())
        improves = not self.recent or errors.at(0) < PROGRESS * max(self.recent[-MEMORY:])
        improves |= self.is_free and mean < PROGRESS * self.least_mean
        if not self.recent:
            self.most = MOST_GROWTH * mean
        self.least_mean, mean = min(self.least_mean, mean), min(mean, self.most)
        if improves and (self.is_free or self._is_solved(errors)):
            self.is_free, self.probe = True, system.direction(0.0)
            self.recent.append(errors.at(0))
            centring = (system.mean_product_after(self.probe) / mean) ** 3  # Mehrotra's σ
            least = min(before, OF_INFEASIBILITY * max(errors.dual, errors.primal))
            # The affine step of a shifted Hessian overstates how far μ can fall.
            if is_shifted and max(errors.dual, errors.primal) > ON_THE_PATH * mean:
                least = max(least, min(before, mean))
            self.value = max(mean * min(1.0, max(centring, LEAST_CENTRING)), least, LEAST_BARRIER)
        elif self.is_free:
            self.is_free, self.value = False, max(AFTER_A_SETBACK * mean, LEAST_BARRIER)
        else:
            self.lower(errors, is_stuck)
        return self.value != before

    def corrector(self, system: BarrierSystem) -> Direction | None:
        """Mehrotra's (Nocedal and Wright, eq. 14.35), then Gondzio's while they lengthen it."""
        if not self.probe:
            return None
        direction = system.direction(self.value - self.probe.gaps * self.probe.z)
        for _ in range(MOST_CORRECTORS):
            length = min(system.longest(direction, 1.0))
            if length > LONG_ENOUGH:
                break
            centred = self._centred(system, direction)
            if min(system.longest(centred, 1.0)) < LONGER * length:
                break
            direction = centred
        return direction

    def _centred(self, system: BarrierSystem, direction: Direction) -> Direction:
        """Aims at a longer step, and moves the products that would then be outliers towards μ."""
        primal, dual = (
            min(1.0, AIM_FACTOR * each + AIM_EXTRA) for each in system.longest(direction, 1.0)
        )
        products = (system.gaps + primal * direction.gaps) * (system.state.z + dual * direction.z)
        shortfall = np.clip(products, self.value / CENTRAL, self.value * CENTRAL) - products
        return system.direction(direction.targets + np.maximum(shortfall, -CENTRAL * self.value))

    def lower(self, errors: Errors, is_stuck: bool) -> bool:
        """Fiacco and McCormick's rule: once a barrier problem is solved as far as it can be."""
        before = self.value
        is_exact = max(errors.dual, errors.primal) < ROUNDING
        if is_stuck or (is_exact and largest(errors.products) < SOLVED**2 * before):
            self._shrink()
        while self._is_solved(errors) and self.value > LEAST_BARRIER:
            self._shrink()
        return self.value != before

    def _is_solved(self, errors: Errors) -> bool:
        return errors.at(self.value) <= SOLVED * self.value

    def _shrink(self) -> None:
        superlinear = max(self.value**POWER, LEAST_CENTRING * self.value)
        self.value = max(min(SHRINKAGE * self.value, superlinear), LEAST_BARRIER)
