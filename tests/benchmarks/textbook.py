"""The fit that a user would write without this package.

pyvinecopulib's pair copulas under SciPy's L-BFGS-B, with numerical gradients. It is given
every ordinary advantage: vectorised code, log parameters, prepared arrays, and no errors.
"""

import numpy as np
import pyvinecopulib as pv
from scipy import optimize

START = {"clayton": 0.5, "gumbel": 1.2, "frank": 1.0}
BOUNDS = {"clayton": (1e-4, 28), "gumbel": (1, 50), "frank": (-35, 35)}


def wide(data, gaps):
    """Each gap's times and events, with the subjects by decreasing number of gaps."""
    data = data.assign(j=data.groupby("id").cumcount()).query(f"j < {gaps}")
    data = data.assign(size=data.groupby("id")["j"].transform("size"))
    data = data.sort_values(["size", "id"], ascending=False, kind="stable")
    return [(g["gap"].to_numpy(), g["event"].to_numpy() == 1) for _, g in data.groupby("j")]


def fit(columns, first_tree):
    """The maximised log-likelihood and the parameters, in the order of sm_recurrent's."""
    d = len(columns)
    names = [*first_tree, *["frank"] * ((d - 1) * (d - 2) // 2)]
    edges = [(j, t) for t in range(d - 1) for j in range(t + 1, d)]
    pairs = [pv.Bicop(getattr(pv.BicopFamily, name)) for name in names]
    position = {edge: i for i, edge in enumerate(edges)}

    def loss(x):
        total, past = 0.0, []
        for j, (time, event) in enumerate(columns):
            lam, rho = np.exp(x[2 * j : 2 * j + 2])
            hazard = lam * time**rho
            log_density, u = np.log(rho * hazard / time) - hazard, np.exp(-hazard)
            following = [u]
            for t, earlier in enumerate(past):
                pair = pairs[position[j, t]]
                pair.parameters = np.array([[x[2 * d + position[j, t]]]])
                both = np.column_stack([earlier[: len(u)], u])
                log_density = log_density + np.log(pair.pdf(both))
                if j < d - 1:
                    following.append(pair.hfunc2(both))
                u = pair.hfunc1(both)
            total += np.where(event, log_density, np.log(u)).sum()
            past = following
        return -total

    start = [v for time, event in columns for v in (np.log(event.sum() / time.sum()), 0.0)]
    start += [START[name] for name in names]
    bounds = [(None, None)] * (2 * d) + [BOUNDS[name] for name in names]
    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds)
    return -found.fun, np.append(np.exp(found.x[: 2 * d]), found.x[2 * d :])
