"""Simulated studies with a known structure, on which `select_model` is tuned and judged.

Each function returns a sampler, which takes a seed and gives records. Unless it says otherwise, the
gaps are Weibull with a mean of 1, and follow-up is uniform over half to one and a half of its mean.
"""

import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import special, stats

import sm_recurrent as smr

FORMULA = "Surv(gap, event) ~ 1"
SHAPE = 1.2
MARGIN = stats.weibull_min(SHAPE, scale=1 / special.gamma(1 + 1 / SHAPE))
FAMILIES = ("clayton", "gumbel", "frank")
INDEPENDENCE = smr.Archimedean("independence")
#: A history is drawn up to this many gaps, which follow-up all but never lets it reach.
MOST_GAPS = 60
#: The margins under which a Weibull fit's tau is right, and then more and more wrong.
MARGINS = {
    "Weibull": stats.weibull_min(0.8),
    "gamma": stats.gamma(0.5),
    "Gompertz": stats.gompertz(0.3),
    "lognormal": stats.lognorm(1.2),
    "loglogistic": stats.fisk(1.5),
}


def over_seeds(measure, sampler, seeds):
    """What `measure` gives for each seed's sample, on all cores."""

    def one(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return measure(sampler(seed))

    return joblib.Parallel(n_jobs=-1)(map(joblib.delayed(one), seeds))


def with_each_family(design, *arguments):
    """The sampler of a design whose family goes round with the seed."""
    samplers = [design(family, *arguments) for family in FAMILIES]
    return lambda seed: samplers[seed % len(samplers)](seed)


def with_hazard_ratio(ratio):
    return stats.weibull_min(SHAPE, scale=MARGIN.kwds["scale"] * ratio ** (-1 / SHAPE))


TREATED = with_hazard_ratio(0.7)


def study(subjects, copula, gaps=4, first=MARGIN, later=MARGIN):
    """Follow-up lets independent gaps number about `gaps` a subject, with the censored one."""
    follow_up = stats.uniform(0.5 * (gaps - 0.85), gaps - 0.85)
    margins = [first] + [later] * (MOST_GAPS - 1)
    return lambda seed: smr.simulate(subjects, copula, margins, follow_up, seed)


def pooled_vine(*trees):
    """A vine with one family and one tau in each tree, given as pairs."""
    families = [[family] for family, _ in trees]
    return smr.DVine(families, tau=[[tau] for _, tau in trees], pool_from=1)


def independent(subjects, gaps):
    return study(subjects, INDEPENDENCE, gaps)


def one_tree(family, tau, subjects):
    return study(subjects, pooled_vine((family, tau)))


def two_trees(family, subjects):
    """Tau is 0.3 in tree 1, and 0.2 in tree 2."""
    return study(subjects, pooled_vine((family, 0.3), (family, 0.2)))


def slow_first_gap(family, subjects):
    """One tree with tau 0.3, and a first gap with half the hazard of the others."""
    return study(subjects, pooled_vine((family, 0.3)), first=with_hazard_ratio(0.5))


def three_gaps(margin):
    """400 subjects from a Gumbel vine with tau 0.4, followed for ten median gaps on average."""
    follow_up = stats.expon(scale=10 * margin.median())
    vine = smr.DVine("gumbel", tau=0.4)
    return lambda seed: smr.simulate(400, vine, [margin] * 3, follow_up, seed)


def trial(family, subjects):
    """Two equal arms with one tree of tau 0.3. Treatment multiplies every gap's hazard by 0.7."""
    vine = pooled_vine((family, 0.3))
    arms = [study(subjects // 2, vine), study(subjects // 2, vine, first=TREATED, later=TREATED)]

    def sample(seed):
        rng = np.random.default_rng(seed)
        frames = [arm(rng).assign(trt=trt) for trt, arm in enumerate(arms)]
        frames[1]["id"] += subjects
        return pd.concat(frames, ignore_index=True)

    return sample


def negative_binomial(subjects):
    """Poisson events at the rates 1 and 0.6, times a gamma frailty of variance 1.

    Follow-up is uniform from 1 to 3. The true ratio of the mean numbers is 0.6 at all times.
    """

    def sample(seed):
        rng = np.random.default_rng(seed)
        trt = np.arange(subjects) % 2
        ends = pd.DataFrame({"id": np.arange(subjects), "trt": trt})
        ends["time"] = rng.uniform(1, 3, subjects)
        counts = rng.poisson(0.6**trt * rng.exponential(size=subjects) * ends["time"])
        events = ends.loc[ends.index.repeat(counts)]
        events = events.assign(time=events["time"] * rng.random(len(events)), event=1)
        return pd.concat([events, ends.assign(event=0)], ignore_index=True)

    return sample


def quitting(sampler, share, delay=0.0):
    """After each event this `share` of the subjects quit, at once or after a mean `delay`."""

    def sample(seed):
        data = sampler(seed)
        rng = np.random.default_rng([seed, 1])
        quits = (rng.random(len(data)) < share) & (data["event"] == 1)
        earlier = quits.groupby(data["id"]).cumsum() - quits
        stays = pd.Series(rng.exponential(delay, len(data)), data.index)
        # The time from the first decision to quit, at the start and the end of each later gap.
        stop = data["gap"].where(earlier > 0, 0.0).groupby(data["id"]).cumsum()
        start = stop - data["gap"]
        limit = stays.groupby(data["id"]).transform("first")
        cut = (earlier > 0) & (stop > limit)
        data = data.assign(
            gap=data["gap"].mask(cut, (limit - start).clip(0)), event=data["event"].mask(cut, 0)
        )
        return data[cut.groupby(data["id"]).cumsum() - cut == 0]

    return sample
