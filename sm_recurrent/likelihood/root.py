"""The root of the vine: what ends a history, and all gaps are conditioned on.

The plain root here never ends one. The folder `terminal` has the root for a terminal event.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.gap_likelihood import GapLikelihood
from sm_recurrent.likelihood.margins_block import Margins
from sm_recurrent.likelihood.parameters import Block

if TYPE_CHECKING:  # a root answers the later folders too
    from sm_recurrent.checks.finding import Check
    from sm_recurrent.display.tables import Table
    from sm_recurrent.estimation.fit import Fit
    from sm_recurrent.estimation.problem import Problem
    from sm_recurrent.likelihood.joint_model import JointModel
    from sm_recurrent.prediction.follow_up import EstimatedFollowUp
    from sm_recurrent.prediction.next_gap import Forecaster
    from sm_recurrent.prediction.observation import Observation
    from sm_recurrent.report.plots.dependence import Pairs


class RootWording(NamedTuple):
    """The words in tables, plots and advice that depend on the root, with the plain root's."""

    #: Follows "The gaps are taken to be independent".
    given: str = ""
    #: What else two fits may differ in, if their likelihoods are not of the same records.
    differs_in: tuple[str, ...] = ()
    #: Ends the description's advice on the copula, and the advice when the counts do not fit.
    on_strategy: str = ", and a global fit unless it is too slow"
    on_counts: str = ", and give terminal if subjects die"
    #: In plots: what follows "Chance of no event", the histories that have not ended, the title
    #: over the margins, and the remarks on the pairs of gaps.
    no_event: str = ""
    not_ended: str = "not complete"
    margins_title: str = ""
    pairs_remarks: tuple[str, ...] = ()


class Root:
    """A root that never ends a history. It has no parameters, and changes nothing that it is
    given. Its members are all that the package asks of any root."""

    #: What a saved file calls it.
    kind: ClassVar[str | None] = None

    # Its parameters.

    #: Its blocks of the table of parameters, and those of them that are margins.
    blocks: Sequence[Block] = ()
    margins: Sequence[Margins] = ()
    #: The pair copulas that tie it to the gaps, each with the block of its parameter.
    edges: Mapping[Edge, Dependence] = MappingProxyType({})

    def start(self, sample: Sample) -> Array:
        """Its share of the starting point of a search."""
        return np.zeros(0)

    @property
    def arguments(self) -> dict[str, Any]:
        """Those arguments of the model that choose its margin and its family."""
        return {}

    def with_margins(self, margins: Sequence[Margins]) -> Root:
        """The root with other blocks in the place of its `margins`."""
        return self

    def with_family(self, family: Any) -> Root:
        """The root with another pair copula."""
        return self

    def why_not_nested(self, inner: Problem, outer: Problem, rows: Array) -> str | None:
        """Why the root of `inner` is no special case of this one, which is that of `outer`.

        `rows` puts the records of the first in the order of the second.
        """
        return None

    # Its likelihood.

    #: The likelihood of one chunk of subjects.
    likelihood: ClassVar[type[GapLikelihood]] = GapLikelihood
    #: Whether that is an integral whose rule adapts to the point, and so is not quite smooth.
    integrates: ClassVar[bool] = False
    #: What keeps a fit from going gap by gap, and the way out.
    obstacle_to_sequential: ClassVar[tuple[str, str] | None] = None

    @property
    def rough_likelihood(self) -> type[GapLikelihood] | None:
        """A far cheaper one that is good enough to climb on, if there is any."""
        return None

    @property
    def work(self) -> int:
        """About how many times one evaluation goes through each record."""
        return 1

    # Its forecasts and its simulation.

    #: A simulated mean shows its change with the parameters on one history in this many.
    thinning_for_errors: ClassVar[int] = 4

    def forecaster(self, plain: Forecaster, model: JointModel, point: Array) -> Forecaster:
        """The forecasts of the whole model, from those of its gaps alone."""
        return plain

    def observation(
        self, plain: Observation[EstimatedFollowUp], sample: Sample, at_event: Array
    ) -> Observation[EstimatedFollowUp]:
        """How to observe new histories as those of `sample` were, from the way without a root.

        `at_event` marks the subjects whose records end at an event beyond the model's gaps.
        """
        return plain

    def check_predicts(self, which: str) -> None:
        """Refuse a kind of prediction that the model cannot make."""
        if which == "terminal":
            raise ValueError(
                'which="terminal" needs a model with a terminal event, as in terminal="death ~ 1".'
            )

    # What it says.

    #: Its own checks, after those of the gaps.
    checks: ClassVar[Sequence[Check]] = ()
    wording: ClassVar[RootWording] = RootWording()

    def summary_tables(self, fit: Fit, names: list[str], alpha: float) -> list[Table]:
        """Its tables in the summary. `names` are those to show for the parameters."""
        return []

    def notes(self, fit: Fit) -> list[str]:
        """What the reader of any table of this fit should know of it."""
        return []

    def pairs_to_plot(self, fit: Fit) -> list[Pairs]:
        """What `plot_dependence` can draw besides the pairs of gaps."""
        return []
