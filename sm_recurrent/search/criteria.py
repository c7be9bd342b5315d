"""The criteria by which `select_model` ranks its candidates. The lowest score wins.

With ``k`` parameters and ``n`` subjects, ``AIC = -2 llf + 2 k`` and ``BIC = -2 llf + k log n``.

AIC charges for a parameter, but not for having picked it as the best of many. The sparse criterion
does. If each family is chosen from ``K`` candidates and independence, ::

    score = AIC + 2 log(K + 1) * (number of families chosen)
                + TREE * (1 + 2 + ... + number of trees)
                + MARGIN * (pool_from - 1).

A family is chosen once for each tree that has any dependence, and once more for each edge that
departs from its tree's commonest family. An Archimedean copula costs what one tree does, and so
does a terminal event's edge. What the caller has fixed was not chosen, and costs nothing.

``tests/benchmarks/charges.py`` is the simulation from which the constants come.

References
----------
Nagler, Bumann and Czado (2019). Model selection in sparse high-dimensional vine copula models with
an application to portfolio risk. Journal of Multivariate Analysis 172, 180-192. Their modified BIC
also charges more for each deeper tree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from sm_recurrent.estimation.problem import Problem


class Choices(NamedTuple):
    """What the search has chosen in one candidate, beyond the plainest model that it may fit."""

    #: The number of families that were chosen, and the number of alternatives for each.
    families: int
    alternatives: int
    #: The number of each tree that was chosen: 1 for the first, 2 for the second, and so on.
    trees: tuple[int, ...]
    #: The number of gaps that were given a margin apart from the pooled one.
    own_margins: int


class Criterion:
    """A candidate's score is ``-2 llf`` plus a penalty. This plain criterion is AIC."""

    name = "aic"
    #: What a table calls the score.
    heading = "AIC"
    #: An edge is tried only if this many subjects have an event in both of its gaps.
    least_subjects = 0
    #: What the reader of a table should know of the score.
    notes: tuple[str, ...] = ()

    def penalty(self, problem: Problem, choices: Choices) -> float:
        return 2.0 * len(problem.model.parameters)


class Bic(Criterion):
    name = "bic"
    heading = "BIC"

    def penalty(self, problem: Problem, choices: Choices) -> float:
        return math.log(problem.counts.subjects) * len(problem.model.parameters)


@dataclass(frozen=True)
class Sparse(Criterion):
    """AIC with a charge for each choice. `tree` and `margin` are the module's TREE and MARGIN."""

    tree: float = 1.0
    margin: float = 3.0
    least_subjects: int = 20

    name = "sparse"
    heading = "score"
    notes = (
        "The score is AIC plus a charge for each family, tree and separate margin that the search "
        "chose, so that trying many models does not find dependence where there is none.",
    )

    def penalty(self, problem: Problem, choices: Choices) -> float:
        return super().penalty(problem, choices) + self.charge(choices)

    def charge(self, choices: Choices) -> float:
        """What the score adds to AIC."""
        return (
            2.0 * math.log(choices.alternatives) * choices.families
            + self.tree * sum(choices.trees)
            + self.margin * choices.own_margins
        )


CRITERIA = {criterion.name: criterion for criterion in (Sparse(), Criterion(), Bic())}
