"""Give up a fit that has no hope of reaching some log-likelihood.

Most of the models that a search or a check tries lose by far, and a few steps show it. A step's
*gain* is ``U' I^-1 U``, for the score U and the information I: twice the rise that it promises.
"""

from __future__ import annotations

#: A climb is not judged before it has taken this many steps.
_FIRST_STEPS = 2
#: All its further steps are then allowed this many times the last rise and the next gain, and this
#: much more.
_FACTOR = 3.0
_SLACK = 1.0


class HopelessError(Exception):
    """A fit was given up."""


class Hope:
    """Watches one climb, and raises `HopelessError` once it cannot reach `llf_to_beat`."""

    def __init__(self, llf_to_beat: float) -> None:
        self.llf_to_beat = llf_to_beat
        self.values: list[float] = []

    def __call__(self, llf: float, gain: float) -> None:
        self.values.append(llf)
        if self.best_case(gain) < self.llf_to_beat:
            raise HopelessError

    def best_case(self, gain: float) -> float:
        """A generous guess at the maximum, from the values so far and the next step's gain."""
        if len(self.values) <= _FIRST_STEPS:
            return float("inf")
        rise = self.values[-1] - self.values[-2]
        return self.values[-1] + _FACTOR * (gain + rise) + _SLACK


class HopeNearby(Hope):
    """The same from a similar model's estimate, where the first step's gain already tells."""

    def best_case(self, gain: float) -> float:
        return self.values[0] + gain if len(self.values) == 1 else super().best_case(gain)
