"""The joint frailty model of Rondeau et al. (2007) for the readmission data, on Weibull baselines.

Given a patient's frailty ``w``, each gap has the hazard ``w h(t) exp(x'b)``, and death has the
hazard ``w**a g(t) exp(x'c)``. The frailty is integrated out by a fine trapezoid rule in ``log w``.
"""

import numpy as np
import patsy
from scipy import optimize, special, stats

LOG_W, STEP = np.linspace(-30, 8, 381, retstep=True)
#: Times are scaled for the optimiser. The AIC is that of times in days.
DAYS = 1000


def weibull(log_time, log_rate, log_shape):
    """The log hazard and the cumulative hazard."""
    log_cumulative = log_rate + np.exp(log_shape) * log_time
    return log_cumulative + log_shape - log_time, np.exp(log_cumulative)


def log_density(kind, variance):
    """The density of log w on the grid."""
    if kind == "gamma":
        return stats.loggamma.logpdf(LOG_W, 1 / variance, loc=np.log(variance))
    return stats.norm.logpdf(LOG_W, scale=np.sqrt(variance))


def joint_frailty_aic(data, kind, first_apart):
    """The AIC, and the number of parameters. The first gap may have a baseline of its own."""
    x = np.asarray(patsy.dmatrix("chemo + sex + dukes", data))[:, 1:]
    patient = data["id"].factorize()[0]
    last = ~data["id"].duplicated(keep="last").to_numpy()
    baseline = data["id"].duplicated().to_numpy().astype(int) * first_apart
    event, died = data["event"].to_numpy(), data["death"].to_numpy()[last]
    gap = data["time"].to_numpy() / DAYS
    log_gap, log_life = np.log(gap), np.log(np.bincount(patient, gap))
    events = np.bincount(patient, event)

    def minus_llf(point):
        b, c, death, (a, log_variance), gaps = np.split(point, [4, 8, 10, 12])
        log_rate, log_shape = gaps.reshape(-1, 2)[baseline].T
        log_h, of_gaps = weibull(log_gap, log_rate + x @ b, log_shape)
        log_g, of_death = weibull(log_life, death[0] + x[last] @ c, death[1])
        given_w = (
            np.outer(events + a * died, LOG_W)
            - np.outer(np.bincount(patient, of_gaps), np.exp(LOG_W))
            - np.outer(of_death, np.exp(a * LOG_W))
        )
        terms = given_w + log_density(kind, np.exp(log_variance)) + np.log(STEP)
        return -(event @ log_h + died @ log_g + special.logsumexp(terms, axis=1).sum())

    start = np.zeros(16 if first_apart else 14)
    start[[8, 10]] = -3.0, 1.0
    best = optimize.minimize(minus_llf, start, method="L-BFGS-B", options={"ftol": 1e-12})
    llf = -best.fun - (event.sum() + died.sum()) * np.log(DAYS)
    return -2 * llf + 2 * len(start), len(start)
