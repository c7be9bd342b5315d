"""A first analysis, of a simulated trial with deaths that ships with the package."""

import sm_recurrent as smr

data = smr.datasets.load_terminal_example()
res = smr.select_model(
    "Surv(gap, event) ~ trt", data, groups="id", terminal="death ~ trt", unit="years"
).best
print(res.summary(), end="\n\n")
print(res.check(), end="\n\n")
print(res.mean_events([1, 3], by="trt"), end="\n\n")
print(res.mean_events([3], by="trt", measure="alive"))
