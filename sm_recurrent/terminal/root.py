"""The root of the vine for a terminal event: a margin for its time, and one pair copula that ties
that time to every gap. `likelihood.root` says what each member is for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sm_recurrent.copulas.pairs import family_argument, pair_family
from sm_recurrent.copulas.pairs.base import PairFamily
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.display.tables import Table
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.nesting import margin_within, spanned
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.gap_likelihood import GapLikelihood
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins_block import Margins
from sm_recurrent.likelihood.parametric_margins import ParametricMargins
from sm_recurrent.likelihood.root import Root, RootWording
from sm_recurrent.margins import margin_argument
from sm_recurrent.prediction.follow_up import EstimatedFollowUp
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.observation import Observation
from sm_recurrent.report.plots.dependence import Pairs
from sm_recurrent.terminal.check import TERMINAL
from sm_recurrent.terminal.few_nodes import FullTerminalLikelihood, RoughTerminalLikelihood
from sm_recurrent.terminal.forecasts import FittedTerminalForecaster, TerminalTime, terminal_edge
from sm_recurrent.terminal.likelihood import TerminalLikelihood
from sm_recurrent.terminal.likelihood_ratios import LikelihoodRatios
from sm_recurrent.terminal.observation import observation_until_death
from sm_recurrent.terminal.report import TerminalPairs, terminal_tables


class TerminalRoot(Root):
    """The root that ends a history at a terminal event, such as death.

    The terminal time's survival probability v is the first argument of the pair copula.
    """

    kind = "terminal"
    likelihood = FullTerminalLikelihood
    integrates = True
    obstacle_to_sequential = ("a terminal event's parameters act on all gaps", "leave out terminal")
    thinning_for_errors = 2  # the time of death adds to the simulation's error
    checks = (TERMINAL,)
    wording = RootWording(
        given=" given the terminal time",
        differs_in=("terminal event",),
        on_strategy="",
        on_counts="",
        no_event=" of either kind",
        not_ended="neither complete\nnor ended by the terminal event",
        margins_title="The fitted margins are as if no terminal event ended a gap",
        pairs_remarks=("given the terminal time, imputed for the living",),
    )

    def __init__(self, margin: Margins, family: PairFamily) -> None:
        assert isinstance(margin, ParametricMargins)
        self.margin = margin
        self.edge = terminal_edge(family)
        self.dependence = Dependence([] if family.name == "independence" else [self.edge])
        self.margins = [margin]
        self.blocks = [margin, self.dependence]
        self.edges = {self.edge: self.dependence}

    def start(self, sample: Sample) -> Array:
        """A rough margin, and weak dependence of the sign that the family allows."""
        _, highest_tau = self.edge.tau_range
        tau = np.full(len(self.dependence.edges), 0.2 if highest_tau != 0 else -0.2)
        no_bias = np.zeros(1)
        margin = self.margin.rough(sample).point(no_bias)
        return np.append(margin, self.dependence.from_tau(tau))

    @property
    def arguments(self) -> dict[str, Any]:
        return {
            "terminal_margin": margin_argument(self.margin.families[0]),
            "terminal_family": family_argument(self.edge.family),
        }

    def with_margins(self, margins: Sequence[Margins]) -> Root:
        (margin,) = margins
        return self if margin is self.margin else TerminalRoot(margin, self.edge.family)

    def with_family(self, family: Any) -> Root:
        return TerminalRoot(self.margin, pair_family(family))

    def why_not_nested(self, inner: Problem, outer: Problem, rows: Array) -> str | None:
        assert isinstance(inner.root, TerminalRoot)
        if inner.root.edge.name != "independence" and inner.root.edge != self.edge:
            return "its terminal family is no special case of this one's"
        if not margin_within(inner.root.margin, self.margin, 0):
            return "its terminal margin is no special case of this one's"
        first_records = rows[outer.sample.starts]
        lifetimes = outer.sample.lifetimes
        inner_design = inner.sample.design("terminal")[first_records]
        if not spanned(inner_design, lifetimes.design("terminal"), lifetimes.gap):
            return "its terminal event has other covariates"
        return None

    @property
    def rough_likelihood(self) -> type[GapLikelihood] | None:
        return RoughTerminalLikelihood if self.dependence.edges else None

    @property
    def work(self) -> int:
        return TerminalLikelihood.repeats if self.dependence.edges else 1

    def forecaster(self, plain: Forecaster, model: JointModel, point: Array) -> Forecaster:
        curves = self.margin.curves(point[model.positions_of[self.margin]])
        return FittedTerminalForecaster(
            structure=plain.structure,
            theta=plain.theta,
            curves=plain.curves,
            terminal=TerminalTime(curves, self.edge),
            ratios=LikelihoodRatios(curves, model, point),
        )

    def observation(
        self, plain: Observation[EstimatedFollowUp], sample: Sample, at_event: Array
    ) -> Observation[EstimatedFollowUp]:
        return observation_until_death(plain, sample, at_event)

    def check_predicts(self, which: str) -> None:
        """It makes every kind of prediction."""

    def summary_tables(self, fit: Fit, names: list[str], alpha: float) -> list[Table]:
        return terminal_tables(fit, self.margin, names, alpha)

    def notes(self, fit: Fit) -> list[str]:
        notes = [
            "The gaps' margins and slopes describe gaps as if death did not end them. For the "
            "events that do occur, and the time alive, see mean_events."
        ]
        if self.dependence.edges:
            on_tau = "A positive terminal tau ties short gaps to an early death."
            if fit.structure.edges:
                on_tau = f"The gaps' edges are given the terminal time. {on_tau}"
            notes.append(on_tau)
        return notes

    def pairs_to_plot(self, fit: Fit) -> list[Pairs]:
        return [TerminalPairs(fit, self.edge, self.edge)]
