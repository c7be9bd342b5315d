"""A first analysis, of a simulated trial that ships with the package.

Its deaths count as censoring here. To model them, give select_model terminal="death ~ trt".
"""

import sm_recurrent as smr

data = smr.datasets.load_terminal_example()
res = smr.select_model("Surv(gap, event) ~ trt", data, groups="id").best
print(res.summary(), end="\n\n")
print(res.check(), end="\n\n")
print(res.mean_events([1, 3], by="trt"))
