"""What a subject counts for: one subject, several copies, or a share of a population."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sm_recurrent.core.errors import UnavailableError
from sm_recurrent.core.limits import MOST_COPIES, check_size
from sm_recurrent.core.numerics import Array


class WeightsWording(NamedTuple):
    """The words in tables and advice that depend on the weights, with those for plain ones."""

    #: What the summary of a fit says of them, and the labelled facts and notes of a description.
    notes: tuple[str, ...] = ()
    facts: tuple[str, ...] = ()
    description_notes: tuple[str, ...] = ()
    #: Follows the number of subjects that an observed mean's interval needs.
    if_unequal: str = ""
    #: The test of a nested model, and why fits cannot be ranked, if so.
    nested_test: str = "compare_lr_test"
    why_unranked: str = ""
    #: Advice that names a search, which rests on the AIC.
    or_search: str = ", or let smr.select_model choose"
    #: What stands in place of the description's advice to search for a copula, if anything.
    choose_copula: str = ""


@dataclass(frozen=True, eq=False)
class Weights:
    """The subjects' weights. These plain ones are all 1.

    What holds for any weights of a kind stands on the class, so that a fit can still say it
    after its records are removed.
    """

    values: Array

    #: The argument's prefix, by which a saved file names the kind.
    kind: ClassVar[str | None] = None
    #: Whether the user gave weights, so that a description or a plot has any to show.
    given: ClassVar[bool] = False
    #: Whether the weighted sum of the subjects' terms is a log-likelihood.
    has_likelihood: ClassVar[bool] = True
    #: Whether a subject's id stands for several subjects, who have none of their own.
    counts_copies: ClassVar[bool] = False
    wording: ClassVar[WeightsWording] = WeightsWording()

    @classmethod
    def check_likelihood(cls, lacking: str, instead: str) -> None:
        """Refuse something that needs a likelihood, if there is none.

        The error says what is `lacking` then, and what to use `instead`.
        """

    @classmethod
    def check_searchable(cls, call: str) -> None:
        """Refuse a search whose fits have no AIC or BIC."""

    @classmethod
    def check_simulable(cls) -> None:
        """Refuse a parametric bootstrap, if the model is not one of the sampled subjects."""

    @classmethod
    def cov_types(cls, usual: tuple[str, ...], label: str) -> tuple[tuple[str, ...], str]:
        """The valid covariance types, the default first, and what an error calls the argument."""
        return usual, label

    @classmethod
    def bootstrap_kind(cls, usual: str) -> str:
        """The default kind of bootstrap."""
        return usual

    @classmethod
    def of(cls, values: Array) -> Weights:
        """The weights that a column with these values gives."""
        return cls(values)

    @property
    def copies(self) -> Array:
        """The number of independent subjects that each one stands for."""
        return np.ones(len(self.values), np.int64)

    @property
    def squares(self) -> Array:
        """The factor of each subject's variance in that of a weighted sum: ``w^2 / copies``."""
        return self.values**2 / self.copies

    @property
    def signature(self) -> float:
        """A number that tells these weights from the same values of another kind."""
        return 0.0

    def weigh(self, rows: Array, subjects: Array) -> Array:
        """A matrix with one row for each of these subjects, times their weights."""
        return rows

    def robust_units(self) -> Array | None:
        """Each subject's independent unit, if a test must be robust for the weights' sake."""
        return None

    def take(self, subjects: Array) -> Weights:
        return type(self)(self.values[subjects])

    def normalised(self) -> Weights:
        """The weights that these subjects would have as a sample of their own."""
        return self.of(self.values)

    def of_single_copies(self) -> Weights:
        """The weights if each subject is just one of its copies."""
        return self

    def each_copy(self, remedy: str) -> Array:
        """The subjects, each as often as it has copies. `remedy` ends the error for too many."""
        return np.arange(len(self.values))

    def with_fewer_copies(self, most: int) -> Weights:
        """Weights in about the same proportions, with about `most` copies in all, if need be."""
        return self

    def resample(self, rng: np.random.Generator) -> tuple[Array, Weights]:
        """The subjects of a bootstrap sample, drawn with replacement, and their weights."""
        count = len(self.values)
        drawn = rng.integers(count, size=count)
        return drawn, self.take(drawn)

    def evenly_spaced(self, order: Array, most: int) -> Array:
        """Up to `most` of the subjects in this `order`, at even steps of their weight."""
        return order[np.linspace(0, len(order) - 1, min(len(order), most)).round().astype(np.intp)]


class GivenWeights(Weights):
    """What the two kinds of weights that a user can give have in common."""

    given = True

    def weigh(self, rows: Array, subjects: Array) -> Array:
        return rows * self.values[subjects, None]

    def evenly_spaced(self, order: Array, most: int) -> Array:
        if len(order) <= most:
            return order
        passed = self.values[order].cumsum()
        places = np.unique(passed.searchsorted(np.linspace(0, passed[-1], most)))
        return order.take(places, mode="clip")


class FrequencyWeights(GivenWeights):
    """Whole numbers of identical subjects. Every answer is the one that the copies would give."""

    kind = "freq"
    counts_copies = True
    wording = WeightsWording(
        notes=("Frequency weights: the subjects, gaps and events are counted with them.",),
        facts=("Weights:", "frequency"),
    )

    @property
    def copies(self) -> Array:
        return self.values.astype(np.int64)

    def of_single_copies(self) -> Weights:
        return Weights(np.ones(len(self.values)))

    def each_copy(self, remedy: str) -> Array:
        copies = self.copies
        check_size({"the sum of freq_weights": int(copies.sum())}, MOST_COPIES, remedy)
        return np.arange(len(copies)).repeat(copies)

    def with_fewer_copies(self, most: int) -> Weights:
        excess = self.copies.sum() / most
        if excess <= 1:
            return self
        return FrequencyWeights(np.maximum(np.rint(self.values / excess), 1.0))

    def resample(self, rng: np.random.Generator) -> tuple[Array, Weights]:
        """Each copy is drawn on its own, so a subject's new weight is multinomial."""
        copies = self.copies
        new_copies = rng.multinomial(copies.sum(), copies / copies.sum())
        drawn = np.flatnonzero(new_copies)
        return drawn, FrequencyWeights(new_copies[drawn].astype(float))


class ProbabilityWeights(GivenWeights):
    """Sampling weights, scaled to a mean of 1. A subject stays one unit, whatever its weight.

    The weighted score is an estimating equation for the population, but of no likelihood.
    """

    kind = "prob"
    has_likelihood = False
    wording = WeightsWording(
        notes=(
            "Probability weights, scaled to a mean of 1: the counts are unweighted, the errors "
            "are robust, and there is no AIC or BIC.",
        ),
        facts=("Weights:", "probability"),
        description_notes=("The shares and the plateau use the weights, and the counts do not.",),
        if_unequal=" (more if their weights differ)",
        nested_test="wald_test",
        why_unranked="with prob_weights a fit maximises no likelihood. Use smr.cross_validate",
        or_search="",
        choose_copula="Choose among copulas with smr.cross_validate.",
    )

    @classmethod
    def check_likelihood(cls, lacking: str, instead: str) -> None:
        raise UnavailableError(
            f"With prob_weights the fit maximises no likelihood, so {lacking}. Use {instead}."
        )

    @classmethod
    def check_searchable(cls, call: str) -> None:
        raise ValueError(
            f"With prob_weights a fit maximises no likelihood, so {call} has no AIC or BIC to rank "
            "by. Compare the weighted models with smr.cross_validate, or search without the "
            "weights and then fit the winner with them."
        )

    @classmethod
    def check_simulable(cls) -> None:
        raise ValueError(
            "With prob_weights the model describes the population, not the sampled subjects, "
            'so replicates cannot be drawn from it. Use kind="subjects".'
        )

    @classmethod
    def cov_types(cls, usual: tuple[str, ...], label: str) -> tuple[tuple[str, ...], str]:
        return ("HC0", "cluster"), "cov_type with prob_weights"  # the information is no variance

    @classmethod
    def bootstrap_kind(cls, usual: str) -> str:
        return "subjects"

    @classmethod
    def of(cls, values: Array) -> Weights:
        return cls(values / values.mean())

    @property
    def signature(self) -> float:
        return 1.0

    def robust_units(self) -> Array | None:
        return np.arange(len(self.values))


WEIGHTINGS = {each.kind: each for each in (Weights, FrequencyWeights, ProbabilityWeights)}
