"""Draw the manual's figures from simulated data. Run it from anywhere."""

from pathlib import Path

import drawings
import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image
from scipy import stats

import sm_recurrent as smr

FOLDER = Path(__file__).parent / "figures"


def save(ax, name):
    """Save with a palette of 128 colours, which keeps the file small."""
    path = FOLDER / f"{name}.png"
    ax.figure.savefig(path, dpi=130)
    plt.close(ax.figure)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


FOLDER.mkdir(exist_ok=True)

# The README's analysis.
trial = smr.datasets.load_terminal_example()
options = {"groups": "id", "unit": "years"}
found = smr.select_model("Surv(gap, event) ~ trt", trial, terminal="death ~ trt", **options)
save(found.best.plot_mean_events(by="trt"), "mean_events")

# The tutorial's.
columns = {"time": "date", "origin": "randomised", "end": "last_seen", "terminal": "died"}
records = smr.from_events(*smr.datasets.load_example_tables(), **columns, **options)
formula = "Surv(start, stop, event) ~ arm"
found = smr.select_model(formula, records, terminal="died ~ arm", **options)
save(found.best.check().mend().plot_mean_events(by="arm"), "tutorial")

# The drawings that explain the ideas.
save(drawings.censoring(), "censoring")
save(drawings.families(), "families")
save(drawings.vine(), "vine")

# One of each other plot.

model = smr.DVineModel.from_formula(
    "Surv(gap, event) ~ trt",
    smr.datasets.load_example(),
    groups="id",
    families=["clayton", "gumbel"],
    unit="years",
)
res = model.fit()
histories = pd.DataFrame({"id": [1, 2], "gap": [0.2, 1.5], "event": 1, "trt": 1})

save(model.plot_records(max_subjects=40), "records")
save(model.plot_total_time(), "total_time")
save(res.plot_dependence("1,2"), "dependence")
save(res.plot_margins(), "margins")
ax = res.plot_prediction(histories)
ax.legend(ax.lines, ["0.2 years", "1.5 years"], title="First gap", frameon=False)
save(ax, "prediction")

# The residuals of the right copula and of a wrong one, on a larger simulated sample.
truth = smr.DVine(["clayton"], tau=[[0.5]])
data = smr.simulate(2000, truth, [smr.weibull(1.0, 1.3)] * 2, stats.uniform(1.0, 6.0), rng=1)
axes = plt.subplots(1, 2, figsize=(9.6, 4.9), layout="constrained")[1]
for ax, family, verdict in zip(axes, ["clayton", "gumbel"], ["Right", "Wrong"], strict=True):
    fit = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id", families=family)
    fit.fit().plot_residuals(ax).set_title(f"{verdict} copula: {family.capitalize()}")
    ax.spines[["top", "right"]].set_visible(False)
save(axes[0], "residuals")
