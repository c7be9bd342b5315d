"""A size that would hang or exhaust the memory is refused by name, in a short message."""

import numpy as np
import pandas as pd
import pytest
from example_fits import NEW, fitted, model_of
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

HUGE = 10**9
COPULA, MARGIN = smr.Archimedean("clayton", tau=0.5), smr.weibull(1, 1.5)


def grid(size):
    return np.linspace(0.01, 0.99, size)


def refusal(call, *args, **kwargs):
    with pytest.raises(ValueError) as caught:
        call(*args, **kwargs)
    assert len(str(caught.value)) < 250
    return str(caught.value)


@pytest.mark.parametrize(
    ("call", "name", "limit"),
    [
        (lambda res: smr.Spline(df=HUGE), "df", 100),
        (lambda res: res.bootstrap(HUGE), "nrep", 10**5),
        (lambda res: res.predict(NEW, "count", [1], nsim=HUGE), "nsim", 10**6),
        (lambda res: res.get_prediction(NEW, "count", [1], nsim=HUGE), "nsim", 10**6),
        (lambda res: res.model.predict(res.params, NEW, "count", [1], nsim=HUGE), "nsim", 10**6),
        (lambda res: smr.simulate(HUGE, COPULA, [MARGIN] * 2), "n", 10**7),
        (lambda res: smr.simulate(10**7, COPULA, [MARGIN] * 100), "n * gaps per subject", 10**8),
        (
            lambda res: smr.simulate(10**6, COPULA, [MARGIN] * 10**5, 500),
            "n * gaps per subject",
            10**8,
        ),
        (lambda res: res.predict(NEW, times=range(HUGE)), "len(times)", 10**6),
        (lambda res: res.predict(NEW, times=grid(10**6 + 1)), "len(times)", 10**6),
        (lambda res: res.predict(NEW, "quantile", q=grid(10**6 + 1)), "len(q)", 10**6),
        (lambda res: res.margin_survival(range(HUGE)), "len(times)", 10**6),
        (lambda res: res.plot_prediction(NEW, times=range(HUGE)), "len(times)", 10**6),
        (lambda res: res.predict(times=grid(10**6)), "histories * len(times)", 10**8),
        (
            lambda res: res.predict(which="count", times=grid(10**5)),
            "histories * len(times) * nsim",
            10**10,
        ),
        (
            lambda res: res.margin_survival(grid(10**6), at={"trt": grid(100)}),
            "len(times) * curves",
            10**8,
        ),
    ],
)
def test_a_size_beyond_its_limit(call, name, limit):
    message = refusal(call, fitted("one-stage"))
    assert message.startswith(f"{name} is ") and f"the limit is {limit:,}." in message


@pytest.mark.parametrize("kind", ["bootstrap", "two-stage"])
def test_intervals_that_would_hold_too_many_predictions(kind):
    message = refusal(fitted(kind).get_prediction, times=grid(10**5))
    assert message.startswith("histories * len(times) * replicates is 300 * 100,000 * ")


def test_sizes_that_are_too_large_only_as_a_product(trial):
    data = trial.assign(g=trial["id"] % 90, level=trial["id"] % 200)
    model, res = model_of("1", data), fitted("dependence")
    many_levels = model_of("C(level)", data, max_gaps=1).fit
    for start, call in {
        "groups * len(times) is 90 * 1,000,000,": lambda: model.mean_events(grid(10**6), "C(g)"),
        "histories * len(times) * replicates is 300 * 100,000 * 22,": lambda: res.get_prediction(
            times=grid(10**5)
        ),
        "len(at) * edges * parameters is 4,000,000 * 3 * 11,": lambda: res.dependence_table(
            {"trt": grid(4 * 10**6)}
        ),
        "contrasts is 20,000,": lambda: res.t_test(np.ones((20_000, 11))),
    }.items():
        assert refusal(call).startswith(start)
    with pytest.warns(ConvergenceWarning):
        unfinished = many_levels(maxiter=0)
    assert refusal(unfinished.t_test_pairwise, "C(level)").startswith("pairs of levels is 19,900,")


@pytest.mark.filterwarnings("ignore:The observed mean's interval")
def test_a_table_that_is_too_long_to_print_still_has_its_frame():
    found = model_of().mean_events(grid(10**6), "trt")
    assert "use summary_frame()" in refusal(found.summary)
    assert len(found.summary_frame()) == 2 * 10**6


def test_far_too_many_parameters_are_refused_without_being_read():
    model = fitted("one-stage").model
    assert "start_params needs one value" in refusal(model.fit, start_params=range(10**12))
    assert "params needs one value" in refusal(model.loglike, range(10**12))


def test_too_many_workers(monkeypatch):
    monkeypatch.delattr("joblib.Parallel")  # so that none starts if the check is lost
    res = fitted("one-stage")
    for call in (res.bootstrap, res.model.select):
        assert refusal(call, n_jobs=1025).startswith("n_jobs is 1025, and the limit is 1,024.")


def test_margins_that_follow_up_never_reaches_do_not_count():
    data = smr.simulate(2000, COPULA, [MARGIN] * 10**5, censoring=0.2, rng=1)
    assert data["id"].nunique() == 2000


def test_the_limits_themselves_are_accepted():
    assert smr.Spline(100).df == 100
    assert "limit" in refusal(smr.Spline, 101)
    assert fitted("one-stage").margin_survival(grid(10**6)).shape == (10**6, 3)


@pytest.mark.parametrize("container", [list, pd.Series, np.array])
@pytest.mark.parametrize(("value", "shown"), [(-1.0, "-1"), (np.nan, "nan"), (None, "None")])
def test_one_bad_time_among_many_is_pointed_at(container, value, shown):
    times = grid(100_000).tolist()
    times[70_000] = value
    times = container(times)
    shown = "nan" if isinstance(times, pd.Series) and value is None else shown
    message = refusal(fitted("one-stage").predict, NEW, times=times)
    assert message.startswith("times must") and f"position 70000 holds {shown}." in message


def test_other_long_values_are_cut_short():
    res, many = fitted("one-stage"), list(range(100_000))
    assert "which" in refusal(res.predict, NEW, many)
    assert "times" in refusal(res.predict, NEW, times=[many])
    assert "nrep" in refusal(res.bootstrap, many)
    assert "alpha" in refusal(res.conf_int, many)
    assert "gaps" in refusal(res.plot_margins, many)
    assert "gaps" in refusal(res.plot_margins, range(1, HUGE))


def test_a_depth_beyond_the_callers_ends_at_the_outermost():
    assert model_of(eval_env=10**18).max_gaps == 3
