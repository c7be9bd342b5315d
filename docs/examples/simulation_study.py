"""Rerun the simulation study of Barthel, Geerdens, Czado and Janssen.

Beyond their tables, it reports the coverage of the default 95% intervals and the effect of
per-gap weights. A sample depends only on the seed, its cell and its number, so the results are
the same for any number of workers, and a part of the study repeats that part of the whole.

    python simulation_study.py --n-jobs -1 --csv estimates.csv
    python simulation_study.py --replicates 5 --sizes 250 --designs CFG --censoring 15%
    python simulation_study.py --read estimates.csv
"""

from __future__ import annotations

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from tqdm import tqdm

import sm_recurrent as smr

# Each design's family or tree 1 families, and Kendall's tau. The deeper trees are Frank.
DEEPER = [[0.25, 0.25], [0.167]]
DESIGNS: dict[str, tuple] = {
    "CC": (["clayton", "clayton"], [[0.5, 0.5], [0.25]]),
    "GG": (["gumbel", "gumbel"], [[0.5, 0.5], [0.25]]),
    "3dC": ("clayton", 0.5),
    "3dG": ("gumbel", 0.5),
    "CFG": (["clayton", "frank", "gumbel"], [[0.5, 0.5, 0.5], *DEEPER]),
    "CCC": (["clayton", "clayton", "clayton"], [[0.3, 0.5, 0.7], *DEEPER]),
}
# Weibull (lambda, rho) of each gap, and of the follow-up with three and with four gaps.
MARGINS = [(0.5, 1.5), (1.0, 1.5), (1.0, 1.5), (1.0, 1.5)]
CENSORING = {
    "15%": {3: (0.1, 1.5), 4: (0.085, 1.5)},
    "30%": {3: (0.25, 1.5), 4: (0.25, 1.5)},
    "30%HT": {3: (0.1, 3.0), 4: (0.085, 3.0)},
}
# Each method's two-stage weights and its strategy.
METHODS = {
    "one-stage global": (None, "global"),
    "one-stage sequential": (None, "sequential"),
    "two-stage global": ("total", "global"),
    "two-stage sequential": ("total", "sequential"),
    "per-gap global": ("per-gap", "global"),
}
LARGEST_ONE_STAGE = 500  # as in the paper, larger samples are fitted in two stages only
RIVALS = {"Clayton vine": smr.DVine("clayton"), "4d Clayton": smr.Archimedean("clayton")}

CELL = ["design", "method", "censoring", "n"]
FIT = [*CELL, "replicate", "model"]
COLUMNS = [*FIT, "status", "aic", "parameter", "truth", "estimate", "se", "lower", "upper"]


def fit(data, gaps, copula, weights, strategy):
    """The results, if there are any, and how the fit ended."""
    if weights is not None:
        kind, options = smr.TwoStageModel, {"copula": copula, "weights": weights}
    elif isinstance(copula, smr.DVine):
        kind, options = smr.DVineModel, {"families": copula.families}
    else:
        kind, options = smr.ArchimedeanModel, {"family": copula.family}
    try:
        with warnings.catch_warnings():
            # Heavy tails are the subject of the study, and the tables count the failures.
            warnings.filterwarnings("ignore", ".*plateau", smr.DataWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            model = kind.from_formula(
                "Surv(gap, event) ~ 1", data, groups="id", max_gaps=gaps, **options
            )
            res = model.fit(strategy=strategy)
    except smr.RecordError:
        return None, "failed"
    return res, "converged" if res.converged else "not converged"


def estimates(res, taus):
    """Rows of parameter, truth, estimate, standard error and the interval's limits."""
    table = res.dependence_table()
    values = table[["tau", "tau_se", "tau_lower", "tau_upper"]].to_numpy()
    names = [f"tau {edge}" for edge in table.index] if len(table) > 1 else ["tau"]
    rows = [(name, tau, *row) for name, tau, row in zip(names, taus, values, strict=True)]
    if not isinstance(res.model, smr.TwoStageModel):
        truth = np.ravel(MARGINS[: res.model.max_gaps])
        values = np.column_stack([res.params, res.bse, res.conf_int()])
        rows += [(res.params.index[i], true, *values[i]) for i, true in enumerate(truth)]
    return rows


def replicate(seed, design, censoring, n, number, methods, rank):
    """Draw one sample and fit it by each method. Gives rows of `COLUMNS`."""
    families, tau = DESIGNS[design]
    vine = isinstance(families, list)
    kind, gaps = (smr.DVine, len(families) + 1) if vine else (smr.Archimedean, 3)
    key = [seed, list(DESIGNS).index(design), list(CENSORING).index(censoring), n, number]
    data = smr.simulate(
        n,
        kind(families, tau=tau),
        [smr.weibull(*margin) for margin in MARGINS[:gaps]],
        smr.weibull(*CENSORING[censoring][gaps]),
        rng=np.random.default_rng(key),
    )
    rows, fits = [], {}
    for method in methods:
        weights, strategy = METHODS[method]
        if (weights is None and n > LARGEST_ONE_STAGE) or (strategy != "global" and not vine):
            continue
        rivals = RIVALS if rank and gaps == 4 and weights != "per-gap" else {}
        for name, copula in {"correct": kind(families), **rivals}.items():
            # An Archimedean copula has no sequential fit: its global one competes in both.
            how = (name, weights, strategy if isinstance(copula, smr.DVine) else "global")
            if how not in fits:
                fits[how] = fit(data, gaps, copula, *how[1:])
            res, status = fits[how]
            aic, found = np.nan, [(None, *[np.nan] * 5)]
            if status == "converged":
                aic = res.aic
                if name == "correct":  # the rivals need no covariance
                    found = estimates(res, np.hstack(tau) if vine else [tau])
            rows += [(design, method, censoring, n, number, name, status, aic, *r) for r in found]
    return rows


def run(
    designs,
    censoring,
    sizes,
    replicates,
    seed,
    n_jobs=None,
    csv=None,
    methods=tuple(METHODS),
    rank=True,
):
    """The estimates of all replicates. The CSV grows as they arrive."""
    cells = list(product(designs, censoring, sizes))
    calls = (
        delayed(replicate)(seed, *cell, i, methods, rank)
        for i in range(replicates)
        for cell in cells
    )
    finished = Parallel(n_jobs, return_as="generator")(calls)
    parts, rows = [], []
    for i, found in enumerate(tqdm(finished, total=replicates * len(cells), unit="sample"), 1):
        rows += found
        if i % len(cells) == 0:
            parts.append(pd.DataFrame(rows, columns=COLUMNS))
            rows = []
            if csv is not None:
                first = len(parts) == 1
                parts[-1].to_csv(csv, mode="w" if first else "a", header=first, index=False)
    return pd.concat(parts, ignore_index=True)


def summarize(raw):
    """One row for each cell and parameter, from the fits that converged."""
    raw = raw.dropna(subset="parameter")
    # An estimate on the boundary of its range has no interval, which counts as a miss.
    raw = raw.assign(covered=(raw["lower"] <= raw["truth"]) & (raw["truth"] <= raw["upper"]))
    table = raw.groupby([*CELL, "parameter"], sort=False).agg(
        truth=("truth", "first"),
        fits=("estimate", "size"),
        mean=("estimate", "mean"),
        sd=("estimate", "std"),
        se=("se", "mean"),
        coverage=("covered", "mean"),
    )
    return table.assign(
        mean_error=table["sd"] / np.sqrt(table["fits"]),
        coverage_error=share_error(table["coverage"], table["fits"]),
    )


def share_error(share, count):
    return np.sqrt(share * (1 - share) / count)


def preferences(raw):
    """The share of samples in which each model has the lowest AIC of those that converged."""
    fits = raw.drop_duplicates(FIT).dropna(subset="aic")
    fits = fits[fits.groupby(CELL)["model"].transform("nunique") > 1]
    best = fits.sort_values("aic").drop_duplicates([*CELL, "replicate"])
    wins = pd.get_dummies(best.set_index(CELL)["model"])
    return wins.reindex(columns=["correct", *RIVALS], fill_value=False).groupby(CELL).sum()


def show(title, cells):
    print(f"\n{title}\n{cells.sort_index().to_string(na_rep='')}")


def report(raw):
    table = summarize(raw)
    text = pd.DataFrame(index=table.index)
    text["mean (standard deviation) ±Monte Carlo error of the mean"] = [
        f"{row.mean:.3f} ({row.sd:.3f}) ±{row.mean_error:.3f}" for row in table.itertuples()
    ]
    text["coverage of the 95% interval ±Monte Carlo error, in percent"] = [
        f"{100 * row.coverage:.1f} ±{100 * row.coverage_error:.1f}" for row in table.itertuples()
    ]
    for design, (what, cells) in product(raw["design"].unique(), text.items()):
        if design not in table.index.get_level_values("design"):  # none of its fits converged
            continue
        truth = table.xs(design)["truth"].groupby("parameter", sort=False).first()
        wide = cells.xs(design).unstack("parameter")
        is_tau = truth.index.str.startswith("tau")
        for block, part in {"Kendall's tau": truth[is_tau], "margins": truth[~is_tau]}.items():
            if len(part):
                labels = {name: f"{name} = {true:g}" for name, true in part.items()}
                found = wide[list(labels)].dropna(how="all").rename(columns=labels)
                show(f"{design}, {block}: {what}", found.rename_axis(columns=None))

    wins = preferences(raw)
    if len(wins):
        count = wins.sum(axis=1)
        shares = wins.div(count, axis=0)
        cells = {
            name: share.map("{:.3f}".format) + share_error(share, count).map(" ±{:.3f}".format)
            for name, share in shares.items()
        }
        show("Preference by AIC ±Monte Carlo error", pd.DataFrame(cells))

    fits = raw.drop_duplicates(FIT)
    counts = pd.crosstab([fits["method"], fits["model"]], fits["status"])
    statuses = ["converged", "not converged", "failed"]
    show("Fits", counts.reindex(columns=statuses, fill_value=0).rename_axis(columns=None))


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=250, help="samples in each cell")
    parser.add_argument("--sizes", type=int, nargs="+", default=[250, 500, 1000])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--censoring", nargs="+", choices=CENSORING, default=list(CENSORING))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--no-aic", dest="rank", action="store_false", help="fit no rival copulas")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--n-jobs", type=int, help="joblib's number of workers")
    parser.add_argument("--csv", help="write every estimate to this file")
    parser.add_argument("--read", help="print the tables from such a file, and fit nothing")
    options = vars(parser.parse_args(arguments))
    if options["replicates"] < 2:
        parser.error("a standard deviation needs 2 replicates or more")
    saved = options.pop("read")
    raw = pd.read_csv(saved) if saved else run(**options)
    if raw.empty:
        parser.error(
            f"nothing to fit: one-stage methods take sizes up to {LARGEST_ONE_STAGE}, and "
            "sequential ones take vines"
        )
    report(raw)


if __name__ == "__main__":
    main()
