"""A first fit, on the simulated trial that ships with the package."""

import sm_recurrent as smr

data = smr.datasets.load_example()
model = smr.DVineModel.from_formula(
    "Surv(gap, event) ~ trt", data, groups="id", families=["clayton", "gumbel"]
)
res = model.fit()
print(res.summary())
