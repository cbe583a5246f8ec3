"""What a run has cost."""

from dataclasses import dataclass


@dataclass
class Evaluations:
    objective: int = 0
    gradient: int = 0
    hessian: int = 0
    verdict: int = 0
    calls: int = 0  # of the user's own functions, for whatever purpose
