"""The ranked candidates of a search for the copula, or for the whole model."""

from __future__ import annotations

import numbers
from collections import Counter
from itertools import groupby
from typing import Any

import pandas as pd

from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.errors import check_choice, counted
from sm_recurrent.core.extensions import names_of
from sm_recurrent.display.tables import Printable, Report, Table
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.margins.spline import Spline
from sm_recurrent.report.side_by_side import criteria, criteria_notes
from sm_recurrent.search.candidate_problems import arguments_of
from sm_recurrent.search.copula_search import CopulaRanking
from sm_recurrent.search.model_search import ModelRanking
from sm_recurrent.search.search_space import LIMITS

_SEARCHED = (
    "The winner's standard errors, intervals and p-values ignore the search: they treat the model "
    "as if it had been chosen in advance."
)
#: A candidate whose score is no further behind the winner's does about as well.
_CLOSE = 2.0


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

    def __init__(self, ranking: CopulaRanking, best: Any) -> None:
        rows = [{"model": fit.structure.label, **criteria(fit)} for fit in ranking.fits]
        self.table = pd.DataFrame(rows)
        self.best = best
        self.left_out = ranking.left_out

    def summary(self, rows: int = 10) -> Report:
        """The first `rows` candidates."""
        cells = [
            [row.model, f"{row.llf:.3f}", f"{row.aic:.3f}", f"{row.bic:.3f}", str(row.converged)]
            for row in self.table.head(rows).itertuples()
        ]
        header = ["model", "log-likelihood", "AIC", "BIC", "converged"]
        notes = [
            f"The best {len(cells)} of {len(self.table)} candidates; table has all.",
            _SEARCHED,
        ]
        notes += criteria_notes([self.best._fit])
        notes += [f"Left out: {name}. {reason}" for name, reason in self.left_out.items()]
        return Report([Table("Copula Selection", header, cells, "lrrrr")], notes)


class ModelSelection(Printable):
    """What `select_model` returns. It prints as its summary.

    Attributes
    ----------
    table : DataFrame
        One row a candidate, best first: ``model`` (the families, tree by tree), ``margins``,
        ``pool_from``, ``trunc_level`` (missing for an Archimedean copula), with a terminal event
        ``terminal_margin`` and ``terminal_family``, then ``llf``, ``aic``, ``bic``, ``converged``
        and ``score``. The last is the value of the criterion, by which the rows are sorted.
    best : GapTimeResults
    call : str
        The call that builds the winner's model. It calls the package ``smr`` and the records
        ``data``, and any other array by the name of its argument.
    left_out : dict
        The candidates that cannot be fitted to these records, with the reason.
    """

    def __init__(self, ranking: ModelRanking, best: Any, calls: list[str]) -> None:
        rows = [{**_chosen_parts(fit), **criteria(fit)} for fit in ranking.fits]
        self.table = pd.DataFrame(rows).astype({"trunc_level": "Int64"})
        self.table["score"] = ranking.scores
        self.best = best
        self.call = calls[0]
        self.left_out = ranking.left_out
        self._calls = calls
        self._criterion = ranking.criterion
        self._on_support = [ranking.space.support.rule, *ranking.untried]
        #: The candidates as they were ranked, whatever a user does to `table`.
        self._candidates = self.table.assign(
            kind=[_kind(fit.structure) for fit in ranking.fits],
            main_family=[_main_family(fit.structure) for fit in ranking.fits],
            behind=self.table["score"] - ranking.scores[0],
        )

    def call_of(self, candidate: str | int) -> str:
        """The call that builds another candidate's model, as `call` does the winner's.

        Parameters
        ----------
        candidate : str or int
            "independence", "Archimedean", "one tree" or "deeper", for the best of that kind. Or the
            number of a row of `table`.

        Examples
        --------
        >>> found = smr.select_model("Surv(gap, event) ~ trt", data, groups="id")
        >>> eval(found.call_of("one tree")).fit().copula.trunc_level
        1
        """
        if isinstance(candidate, numbers.Integral):
            if not 0 <= candidate < len(self._calls):
                raise ValueError(
                    f"The table has no row {candidate}. Its rows are 0 to {len(self._calls) - 1}."
                )
            return self._calls[candidate]
        kinds = self._candidates["kind"].tolist()
        kind = check_choice("kind of candidate", candidate, list(dict.fromkeys(kinds)))
        return self._calls[kinds.index(kind)]

    def summary(self, rows: int = 10) -> Report:
        """The best model of each kind, how far each is behind the winner, and the winner's call.

        The kinds are independence, an Archimedean copula, a vine of one tree, and a deeper vine.
        Other candidates follow, up to `rows` in all. Those with another pooling, or another family
        in tree 1, take precedence over near copies of a better one.
        """
        candidates = self._candidates
        repeats_kind = candidates.duplicated("kind")
        is_near_copy = candidates.duplicated(["kind", "pool_from", "main_family"])
        best_of_kinds = candidates[~repeats_kind].head(rows)
        others = pd.concat([candidates[repeats_kind & ~is_near_copy], candidates[is_near_copy]])
        others = others.head(rows - len(best_of_kinds)).sort_index()
        tables = [self._printed("Model Selection: The Best of Each Kind", best_of_kinds)]
        if len(others):
            tables.append(self._printed("Other Candidates", others))
        return Report(tables, self._notes(len(best_of_kinds) + len(others)))

    def _printed(self, title: str, candidates: pd.DataFrame) -> Table:
        """Some candidates as text: which model each is, its score, and how far it is behind."""
        parts = [name for name in candidates.loc[:, :"llf"] if name not in ("trunc_level", "llf")]
        rows = []
        for row in candidates.to_dict("records"):
            cells = ["" if pd.isna(row[name]) else _shortened(str(row[name])) for name in parts]
            behind = f"{row['behind']:.1f}" if row["converged"] else "not converged"
            rows.append([row["kind"], *cells, f"{row['score']:.1f}", behind])
        header = ["kind", *parts, self._criterion.heading, "behind"]
        align = "".join("r" if name == "pool_from" else "l" for name in parts)
        return Table(title, header, rows, f"l{align}rr")

    def _notes(self, shown: int) -> list[str]:
        """The winner's call, the limits of the search, and the candidates that failed."""
        table = self._candidates
        notes = [
            f"The winner is {self.call}",
            *self._on_close_rivals(),
            _SEARCHED,
            f"Shown: {shown} of {counted(len(table), 'candidate')}; table has all. A vine's "
            "families are listed tree by tree, with | between the trees.",
            *self._criterion.notes,
            *self._on_support,
        ]
        for name, limit in LIMITS.items():
            winner_at_limit = (table[name].head(1) == limit).any()
            if winner_at_limit and table[name].nunique() > 1:
                notes.append(f"The search stops at {name}={limit}. Give a larger one to try it.")
        if ", " in table["margins"][0]:
            notes.append(
                "A gap's spline is smaller if events are few or its hazard turns negative."
            )
        if failed := int((~table["converged"]).sum()):
            notes.append(f"Ranked last, for not converging: {counted(failed, 'candidate')}.")
        for reason, count in Counter(self.left_out.values()).items():
            notes.append(f"Left out: {counted(count, 'candidate')}. {reason}")
        return notes

    def _on_close_rivals(self) -> list[str]:
        """A note on each other kind of model that does about as well as the winner."""
        rivals = self._candidates.drop_duplicates("kind").iloc[1:]
        close = rivals[rivals["converged"] & (rivals["behind"] <= _CLOSE)]
        return [
            f'The best model of the kind "{kind}" is only {behind:.1f} behind, so the records do '
            f'not decide between it and the winner. call_of("{kind}") gives its call: see whether '
            "your conclusion holds under it too."
            for kind, behind in zip(close["kind"], close["behind"], strict=True)
        ]


def _kind(structure: Structure) -> str:
    if not structure.free:
        return "independence"
    if structure.exchangeable:
        return "Archimedean"
    return "one tree" if structure.depth == 1 else "deeper"


def _main_family(structure: Structure) -> str:
    """The commonest family among the dependent edges of tree 1."""
    names = [edge.name for edge in structure.free if edge.tree == 0]
    return max(names, key=names.count, default="independence")


def _chosen_parts(fit: Fit) -> dict[str, Any]:
    """The columns of a candidate's row that say which model it is."""
    arguments = arguments_of(fit.problem)
    structure = fit.structure
    trees = [", ".join(edge.name for edge in tree) for tree in structure.trees]
    return {
        "model": " | ".join(trees) if structure.free and trees else structure.label,
        "margins": _margins(arguments["margins"]),
        "pool_from": structure.pool_from,
        "trunc_level": None if structure.exchangeable else len(structure.trees),
        **{name: _margins(value) for name, value in arguments.items() if "terminal" in name},
    }


def _margins(margins: Any) -> str:
    """``spline(3)``, or ``spline(3), weibull`` if the gaps' margins differ."""
    if isinstance(margins, list):
        return ", ".join(map(_margins, margins))
    return f"spline({margins.df})" if isinstance(margins, Spline) else names_of(margins)


def _shortened(label: str) -> str:
    """A list of families, with ``3 frank`` for three in a row, and independence abbreviated."""
    if ", " not in label:
        return label
    trees = []
    for tree in label.replace("independence", "indep.").split(" | "):
        runs = [(len(list(run)), name) for name, run in groupby(tree.split(", "))]
        trees.append(", ".join(f"{count} {name}" if count > 1 else name for count, name in runs))
    return " | ".join(trees)
