"""How often the first tau's 95% interval covers the truth, after `select_model` and without it.

    python tests/benchmarks/chosen_coverage.py [samples] [names of margins]

Each sample has 400 subjects with up to three gaps from a Gumbel vine with tau 0.4. Follow-up is
exponential, and its mean is ten median gaps.
"""

import sys

import numpy as np
from scipy import stats

import sm_recurrent as smr

TAU, FORMULA = 0.4, "Surv(gap, event) ~ 1"
MARGINS = {
    "weibull": stats.weibull_min(0.8),
    "gamma": stats.gamma(0.5),
    "gompertz": stats.gompertz(0.3),
    "lognormal": stats.lognorm(1.2),
    "loglogistic": stats.fisk(1.5),
}


def first_tau(res):
    """The estimate, its error, and whether its interval covers."""
    row = res.dependence_table().iloc[0]
    return row["tau"], row["tau_se"], row["tau_lower"] <= TAU <= row["tau_upper"]


def one_sample(margin, seed):
    follow_up = stats.expon(scale=10 * margin.median())
    data = smr.simulate(400, smr.DVine("gumbel", tau=TAU), [margin] * 3, follow_up, seed)
    plain = smr.DVineModel.from_formula(FORMULA, data, groups="id", families="gumbel").fit()
    chosen = smr.select_model(FORMULA, data, groups="id", progress=False).best
    return first_tau(plain)[2], *first_tau(chosen), chosen.copula.families[0][0] == "gumbel"


def main(samples=200, *names):
    print(
        "| Margins | Weibull fit covers | Chosen fit covers | Its mean tau | SD | Mean error "
        "| Gumbel chosen |\n" + "| --- " * 7 + "|"
    )
    for name in names or MARGINS:
        found = np.array([one_sample(MARGINS[name], seed) for seed in range(int(samples))], float)
        plain, tau, error, covers, right = found.mean(axis=0)
        print(
            f"| {name} | {plain:.1%} | {covers:.1%} | {tau:.3f} | {found[:, 1].std(ddof=1):.4f} "
            f"| {error:.4f} | {right:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
