import pytest

import sm_recurrent as smr


@pytest.mark.parametrize("search", ["exhaustive", "stepwise"])
@pytest.mark.parametrize("pool_from", [2, 3])
def test_select_with_too_few_gaps_to_pool_every_tree(trial, pool_from, search):
    model = smr.DVineModel.from_formula(
        "Surv(gap, event) ~ trt", trial, groups="id", pool_from=pool_from
    )
    table = model.select("frank", search).table
    assert (table["llf"] - model.fit().llf).abs().min() < 0.002
