"""Long calls show that they are at work, and short ones print nothing."""

import pytest

import sm_recurrent as smr
from sm_recurrent.core import progress
from sm_recurrent.estimation import optimizer
from sm_recurrent.prediction.next_gap import Forecaster

CALLS = {
    "fit": lambda res: res.model.fit(),
    "check": lambda res: res.check(),
    "mean_events": lambda res: res.mean_events([0.1], by="trt"),
    "predict": lambda res: res.predict(which="count", times=[1.0], nsim=20),
    "get_prediction": lambda res: res.get_prediction(times=[1.0]),
    "resid": lambda res: res.resid,
}


@pytest.fixture(scope="module")
def res():
    data = smr.datasets.load_example().query("id <= 40 or id > 260")
    options = {"groups": "id", "pool_from": 1, "trunc_level": 1}
    return smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, **options).fit()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)


@pytest.mark.parametrize("name", CALLS)
def test_a_long_call_shows_one_bar(res, name, impatient, capsys):
    CALLS[name](res)
    shown = capsys.readouterr().err
    assert {line.split(":")[0] for line in shown.split("\r") if line.strip()} == {name}
    assert shown.count("\n") == 1


@pytest.mark.parametrize("name", CALLS)
def test_a_short_call_shows_none(res, name, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 1e6)
    CALLS[name](res)
    assert capsys.readouterr().err == ""


def test_the_environment_and_a_silent_search_hide_it(res, impatient, monkeypatch, capsys):
    res.bootstrap(3, rng=1, progress=False)
    monkeypatch.setenv("TQDM_DISABLE", "1")
    res.check()
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "owner", "method"),
    [("check", optimizer._Search, "climb"), ("mean_events", Forecaster, "after")],
)
def test_ctrl_c_ends_a_call_and_leaves_the_fit_usable(res, name, owner, method, impatient, capsys):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    expected = str(CALLS[name](res))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, method, interrupt)
        CALLS[name](res)
    capsys.readouterr()
    assert str(CALLS[name](res)) == expected
    assert f"{name}:" in capsys.readouterr().err
