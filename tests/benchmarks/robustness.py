"""Fit random small data sets across the families and models, and count how the fits end.

    python tests/benchmarks/robustness.py [number of data sets] [number of random starts]

A fit must converge, warn with a cause, or be refused with a RecordError. With random starts, each
converged global fit is also compared with the best that they reach.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.margins import MARGINS

PAIRS, ARCHIMEDEAN = list(FAMILIES), ["clayton", "gumbel", "frank", "independence"]


def random_case(seed):
    """A function that builds a model, and a strategy. The model is seldom the true one."""
    rng = np.random.default_rng(seed)
    gaps, n = int(rng.integers(2, 5)), int(rng.choice([10, 20, 40, 80, 160]))
    names = rng.choice(PAIRS, gaps - 1).tolist()
    first = [rng.uniform(*FAMILIES[name].tau_range) * 0.95 for name in names]
    deeper = [rng.uniform(-0.3, 0.3, gaps - t).tolist() for t in range(2, gaps)]
    margins = [smr.weibull(rng.uniform(0.5, 2), rng.uniform(0.6, 2.5)) for _ in range(gaps)]
    follow_up = smr.weibull(10 ** rng.uniform(-2, 0), 1.5)
    data = smr.simulate(n, smr.DVine(names, tau=[first, *deeper]), margins, follow_up, rng)
    data["x"], data["arm"] = rng.normal(size=n)[data["id"] - 1], data["id"] % 2
    if rng.random() < 0.25:
        data["gap"] = np.ceil(data["gap"] * 5) / 5
    data["gap"] *= 10.0 ** rng.integers(-3, 8)

    kind, strategy = rng.choice(["vine", "vine", "archimedean", "two-stage"]), "global"
    names = names if rng.random() < 0.5 else rng.choice(PAIRS, gaps - 1).tolist()
    family, right = str(rng.choice(ARCHIMEDEAN)), str(rng.choice(["1", "1", "arm", "arm + x"]))
    options = {"groups": "id", "max_gaps": gaps}
    if kind == "two-stage":
        cls, right = smr.TwoStageModel, right.removesuffix(" + x")
        vine = rng.random() < 0.7
        options["copula"] = smr.DVine(names) if vine else smr.Archimedean(family)
        options["weights"] = str(rng.choice(["total", "per-gap"]))
        strategy = "sequential" if vine and rng.random() < 0.5 else strategy
    else:
        cls = smr.DVineModel if kind == "vine" else smr.ArchimedeanModel
        options |= {"families": names} if kind == "vine" else {"family": family}
        options["margins"], extra = str(rng.choice(list(MARGINS))), rng.random()
        if extra < 0.15:
            options["pool_from"] = 1
            options |= {"families": names[0]} if kind == "vine" else {}
        elif extra < 0.3 and "independence" not in (family, *names):
            options["dependence"] = "~ arm"
        elif extra < 0.6 and kind == "vine" and right == "1":
            strategy = "sequential"
    return lambda: cls.from_formula(f"Surv(gap, event) ~ {right}", data, **options), strategy


def best_of_many(res, starts, rng):
    """The highest likelihood that a search from a random start converges to."""
    table, best = res.dependence_table(), -np.inf
    names = table["family"][table["family"] != "independence"]
    for _ in range(starts):
        start = res.params * np.exp(rng.normal(0, 0.02, len(res.params)))
        for label, name in zip(start.filter(like="theta").index, names, strict=False):
            family = FAMILIES[name]
            low = 0 if label == "theta" else family.tau_range[0]
            start[label] = family.theta(np.array(rng.uniform(low, family.tau_range[1]) * 0.9))
        other = res.model.fit(start_params=start)
        best = max(best, other.llf if other.converged else -np.inf)
    return best


def outcome(seed, starts=0):
    build, strategy = random_case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", smr.DataWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            res = build().fit(strategy)
        except smr.RecordError:
            return "refused"
        text = res.summary().as_text()
        warned = any(issubclass(each.category, ConvergenceWarning) for each in caught)
        assert warned == ("did not converge" in text) == (not res.converged), seed
        if warned:
            return "warned"
        assert np.isfinite([res.llf, *res.params]).all(), seed
        assert np.isfinite(res.bse).all() or "boundary of its range" in text, seed
        if starts and strategy == "global":
            shortfall = best_of_many(res, starts, np.random.default_rng(seed)) - res.llf
            if shortfall > 0.002:
                print(f"Data set {seed} has a maximum that is {shortfall:.3f} higher.")
                return "converged to a lower maximum"
    return "converged"


if __name__ == "__main__":
    cases, starts = [*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :]]
    for name, count in Counter(outcome(seed, starts) for seed in range(cases)).most_common():
        print(f"{count:5d} {name}")
