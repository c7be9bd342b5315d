import gc

import joblib
import pytest
from tqdm import tqdm

import sm_recurrent as smr


def test_ctrl_c_while_the_bar_is_drawn_gives_no_warning(trial, monkeypatch, recwarn):
    def interrupt(*args):
        raise KeyboardInterrupt

    res = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", trial, groups="id").fit()
    monkeypatch.setattr(tqdm, "update", interrupt)
    with joblib.parallel_config(backend="threading"), pytest.raises(KeyboardInterrupt):
        res.bootstrap(500, rng=1, n_jobs=2, progress=True)
    gc.collect()
    assert not [str(warning.message) for warning in recwarn]
