"""Each pair of a newer feature with any other goes through every analysis, or is refused.

The records come from `from_events`. The oracle is the same model by another route: loaded from a
file, built on a subgroup's own rows, or with every event's value doubled.
"""

import io
import warnings
from itertools import combinations

import numpy as np
import pytest
import seasons
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from storage.own_parts import OwnClayton, WeibullAtMedian

import sm_recurrent as smr

pytestmark = pytest.mark.filterwarnings("ignore::sm_recurrent.DataWarning")

STEP = 1 / 64
#: Each feature's arguments of the model, with the right side and the fit's arguments among them.
NEWER = {
    "changes": {"right": "trt + season"},
    "shape": {"shape": "~ age"},
    "own family": {"families": OwnClayton()},
    "own margin": {"margins": WeibullAtMedian()},
}
RELEASED = {
    "no pooling": {"pool_from": None, "max_gaps": 2},
    "terminal": {"terminal": "death ~ 1"},
    "rounding": {"resolution": STEP},
    "entry": {"entry": "wait"},
    "freq_weights": {"freq_weights": "w"},
    "prob_weights": {"prob_weights": "w"},
    "dependence": {"dependence": "~ age"},
    "HC0": {"fit": {"cov_type": "HC0"}},
    "cluster": {"fit": {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}}},
}
PAIRS = [pair for pair in combinations(NEWER | RELEASED, 2) if pair[0] in NEWER]


def records():
    events, subjects, changes = seasons.tables(70, seed=5)
    number = subjects["id"]
    events = events.assign(time=np.ceil(events["time"] / STEP) * STEP, two=2)
    subjects = subjects.assign(
        end=np.ceil(subjects["end"] / STEP) * STEP,
        death=number % 3 == 0,
        age=number * 7 % 10 / 10,
        wait=np.where(number % 4 == 0, STEP / 4, 0.0),
        w=1 + number % 2,
        centre=number % 12,
        half=number < 35,
    )
    options = {"groups": "id", "time": "time", "origin": 0, "end": "end", "terminal": "death"}
    return smr.from_events(events, subjects, changes=changes, values=["two"], **options)


DATA = records()


def fitted(pair, data=DATA):
    first, second = ((NEWER | RELEASED)[name] for name in pair)
    options = first | second
    formula = f"Surv(start, stop, event) ~ {options.pop('right', 'trt')}"
    of_the_fit = options.pop("fit", {})
    return seasons.model(data, formula, **options).fit(**of_the_fit)


def reloaded(res):
    file = io.BytesIO()
    res.save(file)
    file.seek(0)
    return smr.GapTimeResults.load(file)


def assert_simulates_unless_refused(res, loaded, pair):
    if "changes" in pair:
        with pytest.raises(ValueError, match='kind="subjects"'):
            res.simulate()
    else:
        assert_frame_equal(loaded.simulate(rng=1), res.simulate(rng=1))


def assert_searches(res, pair):
    if "prob_weights" in pair:
        with pytest.raises(ValueError, match="prob_weights"):
            res.model.select(["clayton"])
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of candidates that fail
        best = res.model.select(["clayton"]).best
    assert best.aic <= res.aic + 1e-4


@pytest.mark.parametrize("pair", PAIRS, ids=" and ".join)
def test_a_pair_goes_through_every_analysis(pair):
    if pair == ("shape", "own margin"):
        with pytest.raises(ValueError, match="shape needs Weibull, exponential or spline"):
            fitted(pair)
        return
    res = fitted(pair)
    loaded = reloaded(res)
    assert res.converged
    assert str(loaded.summary()) == str(res.summary())
    assert_frame_equal(loaded.check().table, res.check().table)
    assert_frame_equal(loaded.bootstrap(2, rng=1).replicates, res.bootstrap(2, rng=1).replicates)
    assert_simulates_unless_refused(res, loaded, pair)
    assert_searches(res, pair)

    new = DATA[DATA["id"].isin([1, 2, 4])]
    forecasts = [each.get_prediction(new, times=0.3).summary_frame() for each in (loaded, res)]
    assert_frame_equal(*forecasts)
    assert forecasts[0]["se"].dropna().between(0, 0.5).all()
    means = [each.mean_events(0.3, "trt", nsim=256).summary_frame() for each in (loaded, res)]
    assert_frame_equal(*means)
    assert (means[0]["se"] > 0).all()

    half = res.model.fit_by("half")[True]
    if "shape" not in pair and "own margin" not in pair:  # a subgroup keeps what those have learnt
        assert_allclose(half.params, fitted(pair, DATA[DATA["half"]]).params, rtol=1e-3, atol=1e-3)
    assert half.llf >= half.model.loglike(res.params)

    plain, doubled = (
        res.model.mean_events(0.5, "trt", cluster="centre", value=value).summary_frame()
        for value in (None, DATA["two"] / DATA["count"])
    )
    assert_frame_equal(doubled, 2 * plain)
    for plot in res.plot_margins, res.plot_dependence, res.plot_residuals:
        assert plot(ax=Figure().subplots()).has_data()
