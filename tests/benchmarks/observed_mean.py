"""The coverage of the observed mean's 95% interval, with and without its warning.

Run: python tests/benchmarks/observed_mean.py [samples [design ...]]

A cell is one design, one number of subjects and one time. The times run from when hardly anyone has
had an event to when hardly anyone is left.
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import integrate, stats

import sm_recurrent as smr

SUBJECTS = [50, 100, 300, 1000]
TIMES = np.array([0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 1.5, 2, 3, 4, 5, 5.5, 5.9])
RATE, DEATH_RATE = 2.0, 0.3


def follow_up(n, rng):
    """Staggered entry, and drop-outs."""
    return np.minimum(rng.uniform(1, 6, n), rng.exponential(5, n))


def poisson_records(frailty, end, rng, **columns):
    """Each subject's events come at the rate RATE times its frailty."""
    subjects = np.arange(len(end))
    whose = subjects.repeat(rng.poisson(RATE * frailty * end))
    events = pd.DataFrame({"id": whose, "time": rng.random(len(whose)) * end[whose], "event": 1})
    ends = pd.DataFrame({"id": subjects, "time": end, "event": 0})
    data = pd.concat([events, ends], ignore_index=True)
    return data.assign(**{name: values[data["id"]] for name, values in columns.items()})


def model_of(data, **options):
    formula = "Recur(time, event) ~ 1"
    return smr.DVineModel.from_formula(formula, data, groups="id", max_gaps=1, **options)


def gamma(variance, n, rng):
    return rng.gamma(1 / variance, variance, n)


def with_frailty(draw):
    def design(n, rng):
        data = poisson_records(draw(n, rng), follow_up(n, rng), rng)
        return model_of(data).mean_events(TIMES), RATE * TIMES

    return design


def bursts(n, rng, censoring=None):
    """A Gumbel copula and a falling hazard make runs of short gaps."""
    chain = smr.DVine("gumbel", 1, tau=0.3, pool_from=1)
    margins = [smr.weibull(1.2, 0.7)] * 400
    data = smr.simulate(n, chain, margins, censoring or stats.uniform(1, 5), rng)
    return data.assign(time=data["stop"])


@cache
def mean_of_bursts():
    n = 200_000
    data = bursts(n, np.random.default_rng(0), 6.0)
    return np.sort(data["time"][data["event"] == 1]).searchsorted(TIMES) / n


def in_bursts(n, rng):
    return model_of(bursts(n, rng)).mean_events(TIMES), mean_of_bursts()


def with_deaths(measure):
    """Frail subjects die sooner. With a frailty of variance 1, a share 1 / (1 + d t) is alive, and
    events come at the rate r / (1 + d t)^2."""
    events = RATE * TIMES / (1 + DEATH_RATE * TIMES)
    alive = np.array([integrate.quad(lambda u: 1 / (1 + DEATH_RATE * u), 0, t)[0] for t in TIMES])
    truth = {"events": events, "alive": alive, "rate": events / alive}[measure]

    def design(n, rng):
        frailty, end = gamma(1, n, rng), follow_up(n, rng)
        life = rng.exponential(1 / (DEATH_RATE * frailty))
        data = poisson_records(frailty, np.minimum(life, end), rng, dies=life < end)
        data["death"] = data["dies"] & (data["event"] == 0)
        return model_of(data, terminal="death ~ 1").mean_events(TIMES, measure=measure), truth

    return design


def in_clusters(n, rng):
    """From 15 to 40 centres of unequal size, whose rates differ."""
    centres = {50: 15, 100: 40, 300: 35, 1000: 32}[n]
    share = rng.gamma(4, 1, centres)
    centre = rng.choice(centres, n, p=share / share.sum())
    frailty = gamma(0.25, centres, rng)[centre] * gamma(1, n, rng)
    data = poisson_records(frailty, follow_up(n, rng), rng, centre=centre)
    return model_of(data).mean_events(TIMES, cluster="centre"), RATE * TIMES


def weighted(n, rng):
    data = poisson_records(gamma(1, n, rng), follow_up(n, rng), rng, w=rng.lognormal(0, 0.7, n))
    return model_of(data, prob_weights="w").mean_events(TIMES), RATE * TIMES


DESIGNS = {
    "poisson": with_frailty(lambda n, rng: np.ones(n)),
    "gamma 1": with_frailty(lambda n, rng: gamma(1, n, rng)),
    "gamma 2": with_frailty(lambda n, rng: gamma(2, n, rng)),
    "gamma 4": with_frailty(lambda n, rng: gamma(4, n, rng)),
    "lognormal": with_frailty(lambda n, rng: rng.lognormal(-0.5, 1, n)),
    "bursts": in_bursts,
    "deaths": with_deaths("events"),
    "time alive": with_deaths("alive"),
    "rate": with_deaths("rate"),
    "clusters": in_clusters,
    "weights": weighted,
}


def outcomes(name, samples):
    """One row for each sample and time with an estimate."""
    rng, parts = np.random.default_rng([2026, list(DESIGNS).index(name)]), []
    for n in SUBJECTS:
        for _ in range(samples):
            found, truth = DESIGNS[name](n, rng)
            estimate, _, lower, upper = found.summary_frame().to_numpy().T
            covers, quiet = (lower <= truth) & (truth <= upper), found._curves.holds[0]
            rows = np.column_stack([[n] * len(TIMES), TIMES, found.at_risk, quiet, covers])
            parts.append(rows[~np.isnan(estimate)])
    return pd.DataFrame(np.vstack(parts), columns=["n", "time", "at_risk", "quiet", "covers"])


def report(name, rows):
    quiet = rows[rows["quiet"] == 1]
    cells = rows.assign(hit=rows["quiet"] * rows["covers"]).groupby(["n", "time"]).mean()
    usual = cells[cells["quiet"] >= 0.5]
    coverage = usual["hit"] / usual["quiet"]
    warned = cells[cells["quiet"] < 0.5]
    by_size = quiet.groupby("n")["covers"].mean().reindex(SUBJECTS)
    late = rows[rows["time"] >= 0.5]
    by_risk = late.groupby(pd.cut(late["at_risk"], [0, 2, 9, 19, 29, 49]), observed=False)["covers"]
    print(
        f"{name}\n"
        f"  without a warning, by subjects {SUBJECTS}: {by_size.round(3).tolist()}\n"
        f"  the worst of the {len(usual)} cells that mostly have none: {coverage.min():.3f}, at "
        f"{tuple(map(float, coverage.idxmin()))}\n"
        f"  no warning and a miss, at most: {(cells['quiet'] - cells['hit']).max():.3f}\n"
        f"  the worst cell that mostly has a warning: {warned['covers'].min():.3f}\n"
        f"  from time 0.5, with up to 2, 9, 19, 29 and 49 at risk: "
        f"{by_risk.mean().round(3).tolist()}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", smr.DataWarning)
    for name in sys.argv[2:] or DESIGNS:
        report(name, outcomes(name, int(sys.argv[1]) if sys.argv[1:] else 2000))
