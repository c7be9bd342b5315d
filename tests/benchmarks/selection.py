"""What the searches find on the public studies, and what they cost.

    python tests/benchmarks/selection.py [parts] [names of studies]

SM_RECURRENT_DATA names the folder of the data. The parts are:

models
    Each study's winner under the sparse criterion and under AIC.
held_out
    The winners' log scores on left-out subjects, with the search repeated inside each of 5 folds.
means
    The winner's mean beside the observed one, at the upper quartile of follow-up.
terminal, select, candidates, long
    Single timings. `candidates` uses only calls of release 0.1.0, whose `select` fitted each
    candidate by itself: with that release installed, it gives that search's time.
"""

import sys
import time
import warnings

import joblib
import numpy as np
from public_studies import STUDIES, study
from threadpoolctl import threadpool_limits

import sm_recurrent as smr

NAMES = [name for name in STUDIES if name in sys.argv] or list(STUDIES)
FOLDS = 5


def timed(work, **arguments):
    start = time.process_time()
    return work(**arguments), time.process_time() - start


def fit(**arguments):
    return smr.DVineModel.from_formula(**arguments).fit()


def pooled_fit(name):
    """A pooled Frank fit from the formula, and the median of its times."""
    runs = [timed(fit, **study(name, pool_from=2)) for _ in range(5)]
    return runs[0][0], np.median([seconds for _, seconds in runs])


def models():
    print("| Study | Criterion | AIC | Parameters | Candidates | Seconds | pool_from | Winner |")
    print("| --- " * 8 + "|")
    for name in NAMES:
        for criterion in ("sparse", "aic"):
            arguments = study(name, criterion=criterion, progress=False)
            found, seconds = timed(smr.select_model, **arguments)
            winner = found.table.iloc[0]
            print(
                f"| {name} | {criterion} | {found.best.aic:.1f} | {len(found.best.params)} "
                f"| {len(found.table)} | {seconds:.1f} | {winner['pool_from']} "
                f"| {winner['model'].replace('|', '/')} |",
                flush=True,
            )


def held_out_llf(name, criterion, left_out):
    """The log-likelihood of each left-out subject, under the model that the others choose."""
    from sm_recurrent.estimation.fit import fit_problem
    from sm_recurrent.estimation.spline_sizes import with_valid_splines
    from sm_recurrent.likelihood.log_likelihood import Likelihood
    from sm_recurrent.search.training import split

    warnings.simplefilter("ignore")
    arguments = study(name, criterion=criterion, progress=False)
    data = arguments["data"]
    found = smr.select_model(**arguments | {"data": data[~data["id"].isin(left_out)]})
    # The winner's call on all the records knows the longest history. Its knots are placed anew.
    problem = eval(found.call, {"smr": smr, "data": data})._problem
    is_left_out = problem.records.ids.isin(left_out)
    training, test = split(problem, np.flatnonzero(~is_left_out), np.flatnonzero(is_left_out))
    fitted = with_valid_splines(fit_problem(training), fit_problem)
    return Likelihood(fitted.model, test).contributions(fitted.point)[0]


def held_out():
    """The gain is that of the sparse criterion over AIC, in log-likelihood."""
    print("| Study | Subjects | Log score, sparse | AIC | Gain in all | Its error | z |")
    print("| --- " * 7 + "|")
    gains = []
    for name in NAMES:
        model = smr.ArchimedeanModel.from_formula(**study(name, family="independence", pool_from=1))
        fold = smr.cross_validate({"any": model}, FOLDS, rng=1, progress=False).folds
        llf = {}
        for criterion in ("sparse", "aic"):
            jobs = [
                joblib.delayed(held_out_llf)(name, criterion, fold.index[fold == k])
                for k in range(1, FOLDS + 1)
            ]
            llf[criterion] = np.concatenate(joblib.Parallel(n_jobs=-1)(jobs))
        difference = llf["sparse"] - llf["aic"]
        gain, error = difference.sum(), difference.std(ddof=1) * np.sqrt(len(difference))
        gains.append((gain, error, difference.mean()))
        print(
            f"| {name} | {len(difference)} | {llf['sparse'].mean():.4f} | {llf['aic'].mean():.4f} "
            f"| {gain:.1f} | {error:.1f} | {gain / error if error else 0:.1f} |",
            flush=True,
        )
    gain, error, per_subject = np.transpose(gains)
    print(f"All studies: {gain.sum():.1f}, with an error of {np.sqrt(error @ error):.1f}.")
    print(f"The studies' mean gain for a subject: {per_subject.mean():.4f}.")


def means():
    print("| Study | Time | Fitted | Observed | Its 95% band | Beyond the longest history |")
    print("| --- " * 6 + "|")
    for name in NAMES:
        best = smr.select_model(**study(name, progress=False)).best
        when = np.quantile(best.model._problem.sample.total_time, 0.75)
        fitted = best.mean_events(when, rng=1)
        observed = best.model.mean_events(when).summary_frame().iloc[0]
        band = f"{observed['ci_lower']:.3f} to {observed['ci_upper']:.3f}"
        print(
            f"| {name} | {when:.4g} | {fitted.summary_frame()['estimate'].item():.3f} "
            f"| {observed['estimate']:.3f} | {band} "
            f"| {fitted._curves.beyond_records.item():.1%} |",
            flush=True,
        )


def terminal():
    arguments = study("readmission", terminal="death ~ chemo + sex + dukes")
    found, seconds = timed(smr.select_model, progress=False, **arguments)
    family = found.table["terminal_family"][0]
    call = found.call.replace(f"terminal_family={family!r}", "terminal_family='independence'")
    apart = eval(call, {"smr": smr, "data": arguments["data"]}).fit()
    print(
        f"With deaths: {seconds:.0f} s, AIC {found.best.aic:.1f} under {family}, and "
        f"{apart.aic:.1f} under independence."
    )


def select():
    model = smr.DVineModel.from_formula(**study("hfaction"))
    print(f"One fit: {timed(model.fit)[1] / pooled_fit('hfaction.csv')[1]:.1f} pooled fits.")
    found, seconds = timed(model.select, progress=False)
    print(f"select: {len(found.table)} candidates in {seconds:.0f} s, AIC {found.best.aic:.3f}.")


def candidates():
    drawn = np.random.default_rng(0).choice(["clayton", "gumbel", "frank"], (4, 7)).tolist()
    each = np.mean([timed(fit, **study("hfaction", families=names))[1] for names in drawn])
    print(f"{each:.2f} s a candidate, so {each * 3**7:.0f} s for all of them one by one.")


def long():
    truth = smr.DVine("frank", 1, tau=0.3)
    data = smr.simulate(100, truth, [smr.weibull(1, 1.5)] * 20, rng=1)
    res, seconds = timed(fit, formula="Surv(gap, event) ~ 1", data=data, groups="id", max_gaps=20)
    print(f"20 gaps of 100 subjects: {seconds:.1f} s, log-likelihood {res.llf:.3f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # of max_gaps, and of the long search
    with threadpool_limits(1):
        every_part = (models, held_out, means, terminal, select, candidates, long)
        for part in [part for part in every_part if part.__name__ in sys.argv] or every_part:
            part()
