"""The tutorial's trial is what its docstring says that it is."""

import numpy as np

import sm_recurrent as smr


def test_the_true_model_recovers_what_was_simulated():
    admissions, patients = smr.datasets.load_example_tables()
    columns = {"time": "date", "origin": "randomised", "end": "last_seen", "terminal": "died"}
    records = smr.from_events(admissions, patients, groups="id", unit="years", **columns)
    assert records["count"].sum() == len(admissions)
    res = smr.DVineModel.from_formula(
        "Surv(start, stop, event) ~ I(1 * (arm == 'drug')):C(gap_index)",
        records,
        groups="id",
        families="gumbel",
        pool_from=2,
        trunc_level=1,
        terminal="died ~ arm",
    ).fit()
    margins, slopes, death = [1.0, 1.1, 1.5, 1.1], np.log([0.45, 0.9]), [0.1, 1.2, 0.0]
    truth = [*margins, *slopes, 4 / 3, 4 / 3, *death, smr.DVine(["frank"], tau=0.3).theta[0][0]]
    assert (np.abs(res.params - truth) < 2 * res.bse).all()
