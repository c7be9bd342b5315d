"""Several fits side by side: a comparison, a selection, or subgroups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from sm_recurrent.analysis.selection import Ranking
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array
from sm_recurrent.problem import uncertainty
from sm_recurrent.problem.fit import Fit
from sm_recurrent.results import summary
from sm_recurrent.results.model_tests import HypothesisTest
from sm_recurrent.results.render import Printable, Report, Table, number
from sm_recurrent.results.results import GapTimeResults
from sm_recurrent.results.wald import chi_square

_PSEUDO = "The log-likelihood, AIC and BIC of a two-stage fit are those of a pseudo-likelihood."


def _criteria(fit: Fit) -> dict[str, Any]:
    converged = fit.estimate.failure is None
    return {"llf": fit.estimate.llf, "aic": fit.aic, "bic": fit.bic, "converged": converged}


def _estimates(fit: Fit) -> dict[str, dict[str, str]]:
    """Estimates with their errors as text, by section."""
    estimator, se = fit.problem.estimator, uncertainty.standard_errors(fit)
    cells = [f"{number(v)} ({number(s)})" for v, s in zip(fit.natural, se, strict=True)]
    named = list(zip(fit.names, cells, strict=True))
    first = fit.problem.margins.slopes.start if fit.problem.margins else 0
    modelled = named[estimator.offset :] if estimator.copula.scaling is not None else []
    taus = {e: uncertainty.dependence(fit, e, 0.05) for e in estimator.copula.edges}
    return {
        "Covariates": dict(named[first : estimator.offset]),
        "Margins": dict(named[:first]),
        "Dependence Covariates": dict(modelled),
        "Kendall's tau": {
            e.label: f"{e.name} {d.tau[0]:.3f} ({d.se[0]:.3f})" for e, d in taus.items()
        },
    }


def _side_by_side(
    title: str, fits: Mapping[str, Fit], extra: list[list[str]], notes: list[str]
) -> Report:
    pseudo = "Pseudo-" if all(fit.two_stage for fit in fits.values()) else ""
    rows = [
        ["Estimation", *map(summary.estimation, fits.values())],
        ["Subjects", *(str(fit.problem.counts.subjects) for fit in fits.values())],
        ["Gaps", *(str(fit.problem.counts.records.sum()) for fit in fits.values())],
        ["Converged", *(str(fit.estimate.failure is None) for fit in fits.values())],
        [f"{pseudo}Log-Likelihood", *(f"{fit.estimate.llf:.3f}" for fit in fits.values())],
        [f"{pseudo}AIC", *(f"{fit.aic:.3f}" for fit in fits.values())],
        [f"{pseudo}BIC", *(f"{fit.bic:.3f}" for fit in fits.values())],
    ]
    header, align = ["", *fits], "l" + "r" * len(fits)
    tables = [Table(title, header, rows + extra, align)]
    estimates = [_estimates(fit) for fit in fits.values()]
    for section in estimates[0]:
        names = dict.fromkeys(name for each in estimates for name in each[section])
        if names:
            rows = [[name, *(each[section].get(name, "") for each in estimates)] for name in names]
            tables.append(Table(section, header, rows, align))
    widths = np.max([table.widths for table in tables], axis=0).tolist()
    for table in tables:
        table.set_widths(widths)
    own = {name: summary.notes(fit) for name, fit in fits.items()}
    common = [note for note in next(iter(own.values())) if all(note in o for o in own.values())]
    notes = ["Standard errors are in parentheses.", *notes, *common]
    for name, found in own.items():
        notes += [
            f"{name}: {n}" for n in found if n not in common and not n.startswith("Subgroup ")
        ]
    return Report(tables, notes)


class Comparison(Printable):
    """What `compare` returns. It prints as its summary.

    Attributes
    ----------
    table : DataFrame
        One row a fit: ``llf``, ``aic``, ``bic`` and ``converged``. If the fits can be ranked,
        the best by AIC comes first, and there are the columns ``delta_aic`` and ``rank``.
    params, bse : DataFrame
        One column a fit.
    ranked : bool
    """

    def __init__(self, results: Mapping[Any, GapTimeResults]) -> None:
        self._fits = {name: res._fit for name, res in results.items()}
        self._obstacle = _why_unranked(list(self._fits.values()))
        self.ranked = self._obstacle is None
        self.params = pd.concat({name: res.params for name, res in results.items()}, axis=1)
        self.bse = pd.concat({name: res.bse for name, res in results.items()}, axis=1)
        self.table = table = pd.DataFrame(map(_criteria, self._fits.values()), list(results))
        if self.ranked:
            aic = table["aic"].where(table["converged"])
            table = table.assign(delta_aic=aic - aic.min(), rank=aic.rank(method="min"))
            self.table = table.sort_values("rank", kind="stable")

    def summary(self) -> Report:
        """The criteria and the estimates, one column a fit."""
        notes = [_PSEUDO] * any(fit.two_stage for fit in self._fits.values())
        extra = []
        if self.ranked:
            extra.append(
                ["Rank by AIC", *(f"{self.table['rank'][name]:.0f}" for name in self._fits)]
            )
        else:
            notes.insert(
                0,
                f"The fits are not ranked, and their criteria cannot be compared: "
                f"{self._obstacle}.",
            )
        fits = {str(name): fit for name, fit in self._fits.items()}
        return _side_by_side("Model Comparison", fits, extra, notes)


def _why_unranked(fits: list[Fit]) -> str | None:
    first = fits[0].problem
    for problem in (fit.problem for fit in fits[1:]):
        if not problem.counts.same_records(first.counts):
            return "they differ in their records, time unit or max_gaps"
        if (problem.weights is None) != (first.weights is None):
            return "some are one-stage fits and some two-stage"
        strata = [
            sorted(f.code.removeprefix("C(").removesuffix(")") for f in p.coding.strata.factors)
            for p in (first, problem)
            if p.coding.strata is not None
        ]
        if problem.weights != first.weights or strata[:1] != strata[1:]:
            return "they differ in their weights or strata"
    return None


def compare(results: Mapping[Any, GapTimeResults]) -> Comparison:
    """Put the estimates and criteria of several fits side by side.

    Only fits of the same records, time unit and `max_gaps` are ranked, and two-stage fits only
    among those with the same weights and strata.

    Parameters
    ----------
    results : mapping
        A name for each fit.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> fits = {
    ...     family: smr.ArchimedeanModel.from_formula(
    ...         "Surv(gap, event) ~ 1", data, groups="id", family=family).fit()
    ...     for family in ["independence", "frank"]}
    >>> list(smr.compare(fits).table.index)
    ['frank', 'independence']
    """
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, GapTimeResults) for r in results.values())
    ):
        raise TypeError(
            'compare takes fitted results by name, as in {"vine": res1, "frank": res2}.'
        )
    return Comparison(results)


class Selection(Printable):
    """What `select` returns. It prints as its summary.

    Attributes
    ----------
    table : DataFrame
        One row a candidate, best first: ``model``, ``llf``, ``aic``, ``bic``, ``converged``. A
        vine is named by tree 1 alone if all its deeper edges are Frank.
    best : GapTimeResults
    left_out : dict
        The candidates that cannot be fitted to this model, with the reason.
    """

    def __init__(self, ranking: Ranking, best: GapTimeResults) -> None:
        rows = [{"model": fit.problem.structure.label, **_criteria(fit)} for fit in ranking.fits]
        self.table, self.best, self.left_out = pd.DataFrame(rows), best, ranking.left_out

    def summary(self, rows: int = 10) -> Report:
        """The first `rows` candidates."""
        cells = [
            [row.model, f"{row.llf:.3f}", f"{row.aic:.3f}", f"{row.bic:.3f}", str(row.converged)]
            for row in self.table.head(rows).itertuples()
        ]
        header = ["model", "log-likelihood", "AIC", "BIC", "converged"]
        notes = [f"The best {len(cells)} of {len(self.table)} candidates; table has all."]
        notes += [_PSEUDO] * self.best._fit.two_stage
        notes += [f"Left out: {name}. {reason}" for name, reason in self.left_out.items()]
        return Report([Table("Copula Selection", header, cells, "lrrrr")], notes)


class Subgroups(Printable, Mapping[Any, GapTimeResults]):
    """What `fit_by` returns: a mapping from each subgroup to its results.

    Attributes
    ----------
    failed : dict
        The subgroups that could not be fitted, with the reason.
    """

    def __init__(
        self, term: str, results: dict[Any, GapTimeResults], failed: dict[Any, str]
    ) -> None:
        self._term, self._results, self.failed = term, results, failed

    def __getitem__(self, key: Any) -> GapTimeResults:
        if key in self.failed:
            raise KeyError(f"Subgroup {key} could not be fitted. {self.failed[key]}")
        return self._results[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def summary(self) -> Report:
        """The subgroups' estimates side by side."""
        fits = {str(key): res._fit for key, res in self.items()}
        notes = [f"Subgroup {key} could not be fitted. {why}" for key, why in self.failed.items()]
        return _side_by_side(f"Subgroups of {self._term}", fits, [], notes)

    def test_equal(self, what: str = "dependence") -> HypothesisTest:
        """Wald test that the subgroups agree.

        Parameters
        ----------
        what : str
            "dependence" for Kendall's tau on all edges, an edge such as "1,2", or "margins"
            for the baselines and the slopes that all subgroups have.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> model = smr.DVineModel.from_formula(
        ...     "Surv(gap, event) ~ 1", smr.datasets.load_example(), groups="id")
        >>> model.fit_by("trt").test_equal("1,2").df
        1
        """
        fits = [res._fit for res in self.values()]
        if len(fits) < 2 or any(fit.estimate.failure for fit in fits):
            raise ValueError("test_equal needs two or more subgroups, all of which converged.")
        if fits[0].cov_type == "cluster":
            raise ValueError(
                "test_equal takes the subgroups to be independent, which clusters may not be. Fit "
                "one model with interactions, and use wald_test."
            )
        edges = {edge.label: edge for edge in fits[0].problem.structure.free}
        valid = ["dependence"] * bool(edges) + list(edges) + ["margins"] * (not fits[0].two_stage)
        if check_choice("test for these fits", what, valid) == "margins":
            own = [fit.names[: fit.problem.estimator.offset] for fit in fits]
            names = [name for name in own[0] if all(name in others for others in own)]
            at = [[fit.names.index(name) for name in names] for fit in fits]
            parts = [
                (f.reported[0][i], f.reported[1][np.ix_(i, i)])
                for f, i in zip(fits, at, strict=True)
            ]
            note = ""
        else:
            parts, note = _fisher_z(
                fits, list(edges.values()) if what == "dependence" else [edges[what]]
            )
        contrast = np.kron(np.diff(np.eye(len(fits)), axis=0), np.eye(len(parts[0][0])))
        values, covariance = (
            np.concatenate([v for v, _ in parts]),
            linalg.block_diag(*(c for _, c in parts)),
        )
        statistic, df = chi_square(contrast @ values, contrast @ covariance @ contrast.T)
        subject = what if what in ("dependence", "margins") else f"tau of {what}"
        name = f"Wald test of equal {subject} across {self._term}"
        return HypothesisTest(
            name, statistic, float(special.chdtrc(df, statistic)) if df else 1.0, df, note
        )


def _fisher_z(fits: list[Fit], edges: list[Edge]) -> tuple[list[tuple[Array, Array]], str]:
    """Each fit's arctanh of tau on these edges, with its covariance."""
    parts = []
    for fit in fits:
        tau, covariance = uncertainty.tau_covariance(fit, edges)
        parts.append((np.arctanh(tau), covariance / np.outer(1 - tau * tau, 1 - tau * tau)))
    # An estimate on the edge of its range has no variance of its own. Under the hypothesis it
    # has that of the other subgroups, allowing for their sizes.
    n = np.array([[fit.problem.counts.pairs(edge) for edge in edges] for fit in fits])
    variances = np.array([covariance.diagonal() for _, covariance in parts])
    known = variances > 0
    per_pair = (variances * n).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    parts = [
        (z, c + np.diag(~k * per_pair / m)) for (z, c), k, m in zip(parts, known, n, strict=True)
    ]
    notes = ["Estimates on the edge of their range borrow the other subgroups' variance."] * (
        not known.all()
    )
    if fits[0].problem.estimator.copula.scaling is not None:
        notes.append("Tau is taken at each subgroup's mean covariates.")
    return parts, " ".join(notes)
