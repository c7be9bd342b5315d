"""The asthma analysis of Barthel, Geerdens, Czado and Janssen, on each child's first four gaps.

After the paper's tables, it checks the paper's model, and finds one that fits.

The data, from Duchateau, Janssen, Kezic and Fortpied (2003), is downloaded on first use unless
the folder named by SM_RECURRENT_DATA holds it.
"""

import argparse

import pandas as pd

import sm_recurrent as smr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--replicates", type=int, default=250, help="of each bootstrap")
replicates = parser.parse_args().replicates

data = smr.datasets.load_asthma()
samples = {"all": data, "treated": data[data["trt"] == 1], "control": data[data["trt"] == 0]}


def build(kind, records, **copula):
    return kind.from_formula("Surv(gap, event) ~ 1", records, groups="id", max_gaps=4, **copula)


def with_errors(values, errors):
    return values.map("{:.3f}".format) + errors.map(" ({:.3f})".format)


# The total times are heavily censored, which calls for a one-stage model.
model = build(smr.DVineModel, data)
print(model.describe())

# 27 vines, three Archimedean copulas and independence. Then the winner, arm by arm.
selection = model.select()
print(selection)
arms = selection.best.model.fit_by("trt")
print(arms.summary())
print(arms.test_equal("1,2"))

# The paper's tables: in each sample, the three best vines and the copulas that are no vines.
taus, margins = {}, {}
for sample, records in samples.items():
    ranked = build(smr.DVineModel, records).select().table["model"]
    fits = {}
    for families in ranked[ranked.str.contains(",")].head(3).str.split(", "):
        name = "".join(family[0].upper() for family in families)
        vine = build(smr.DVineModel, records, families=families)
        fits["global", name] = vine.fit()
        fits["sequential", name] = vine.fit(strategy="sequential")
    for family in ["frank", "gumbel", "clayton", "independence"]:
        fits["global", family] = build(smr.ArchimedeanModel, records, family=family).fit()

    for (strategy, name), fit in fits.items():
        res = fit.bootstrap(replicates, rng=1)
        margins[strategy, sample, name] = with_errors(res.params[:8], res.bse[:8])
        if strategy == "global":
            table = res.dependence_table()
            tau = with_errors(table["tau"], table["tau_se"]) if len(table) else {}
            taus[sample, name] = {"AIC": f"{res.aic:.3f}", **tau}

print(f"\nAIC and Kendall's tau, with errors from {replicates} bootstrap replicates")
print(pd.DataFrame(taus.values(), pd.MultiIndex.from_tuples(taus)).to_string(na_rep=""))
for strategy in ["global", "sequential"]:
    print(f"\nWeibull margins, {strategy} fits")
    print(pd.DataFrame(margins)[strategy].T.to_string())

# Beyond the paper. Its Weibull margins do not fit, and they inflate the later gaps' dependence.
papers = selection.best
print(papers.check())
splines = build(smr.DVineModel, data, families=["frank", "gumbel", "gumbel"], margins="spline")
print(smr.compare({"Weibull margins": papers, "spline margins": splines.fit()}))

# A search of margins, pooling and copulas, on all of each child's gaps.
found = smr.select_model("Surv(gap, event) ~ trt", data, groups="id")
print(found.call)
print(found.best.summary())
print(found.best.check())
