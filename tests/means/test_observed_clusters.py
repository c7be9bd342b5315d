"""The observed mean with errors that are robust over clusters."""

import numpy as np
import pytest
from example_fits import model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sm_recurrent as smr

pytestmark = pytest.mark.filterwarnings("ignore:The observed mean's interval")

DAYS = [365, 730, 1460]


@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
def test_readmission_matches_r(readmission):
    """R's survival, with made-up clusters: see observed_clusters.R."""
    data, formula = readmission.assign(centre=readmission["id"] % 20), "Surv(time, event) ~ 1"
    for terminal, estimates, errors in [
        (None, [0.6383, 1.0131, 1.5341], [0.0655, 0.0905, 0.1325]),
        ("death ~ 1", [0.6013, 0.9089, 1.2929], [0.0614, 0.0761, 0.0970]),
    ]:
        model = smr.DVineModel.from_formula(
            formula, data, groups="id", max_gaps=2, terminal=terminal
        )
        found = model.mean_events(DAYS, cluster="centre")
        assert_allclose(found.summary_frame()["estimate"], estimates, atol=0.002)
        assert_allclose(found.summary_frame()["se"], errors, rtol=0.02)
        assert "robust over 20 clusters" in " ".join(str(found).split())
    ratio = model.mean_events(1460, "chemo", cluster="centre").contrast().iloc[0]
    assert ratio["estimate"] == pytest.approx(0.5930, abs=0.002)
    assert ratio["se"] / ratio["estimate"] == pytest.approx(0.1843, rel=0.02)


@pytest.fixture
def deaths():
    data = smr.datasets.load_terminal_example().query("id <= 60")
    columns = {"centre": data["id"] % 5, "arm": data["id"] % 3, "w": 1.0 + data["id"] % 4}
    return data.assign(gap=np.ceil(data["gap"] * 10) / 10, **columns)


@pytest.mark.parametrize("measure", ["events", "alive", "rate"])
def test_errors_are_those_of_the_derivatives_in_the_clusters_weights(deaths, measure):
    """Every centre has all three arms, so the contrasts need the arms' covariances."""

    def table(weights):
        model = model_of("1", deaths, max_gaps=1, terminal="death ~ 1", prob_weights=weights)
        found = model.mean_events([2, 0.5, 1.25], "C(arm, Treatment(1))", measure, "centre")
        tables = found.summary_frame(), found.contrast("ratio"), found.contrast("difference")
        return np.vstack([each[["estimate", "se"]] for each in tables]).T

    estimate, se = table(deaths["w"])
    moved = [table(deaths["w"] * (1 + 1e-6 * (deaths["centre"] == i)))[0] for i in range(5)]
    assert_allclose(se, np.linalg.norm(moved - estimate, axis=0) / 1e-6, rtol=1e-4, atol=1e-7)


def test_copies_in_one_cluster_add_nothing(deaths):
    options = {"max_gaps": 1, "terminal": "death ~ 1"}
    once = model_of("1", deaths, **options).mean_events([1, 2], "arm")
    thrice = model_of("1", deaths.assign(w=3), freq_weights="w", **options)
    assert_allclose(thrice.mean_events([1, 2], "arm", cluster="id").contrast(), once.contrast())


def test_labels_by_row_and_by_subject_equal_the_column(trial):
    model, by_id = model_of(), trial.groupby("id")["centre"].first()
    expected = model.mean_events(1, "trt", cluster="centre").contrast()
    for labels in trial["centre"].to_numpy(), by_id[::-1], by_id.to_dict(), by_id.tolist():
        assert_allclose(model.mean_events(1, "trt", cluster=labels).contrast(), expected)


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("center", "Did you mean 'centre'"),
        ("start", "start changes from one gap to the next"),
        (3, "cluster must name a column"),
        ([1, 2], "one value for each of 826 rows"),
    ],
)
def test_what_is_no_cluster(cluster, message):
    with pytest.raises(ValueError, match=message):
        model_of().mean_events(1, cluster=cluster)


@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
def test_the_plots_band_has_the_fits_clusters():
    data = smr.datasets.load_terminal_example().assign(centre=lambda d: d["id"] % 50)
    model = model_of("1", data, pool_from=1, trunc_level=1)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "centre"})
    ax = res.plot_mean_events(ax=Figure().subplots())
    end, band = ax.get_xlim()[1], ax.collections[0].get_paths()[0].vertices
    clustered, plain = (
        model.mean_events(end, cluster=each).summary_frame()["ci_upper"].item()
        for each in ("centre", None)
    )
    assert band[band[:, 0] == end, 1].max() == pytest.approx(clustered) != pytest.approx(plain)
    assert "band over clusters" in ax.get_legend().get_texts()[0].get_text()


def test_blocks_of_units_add_up_to_the_whole(deaths, monkeypatch):
    """Some blocks hold none of an arm's clusters."""
    model = model_of("1", deaths, max_gaps=1, terminal="death ~ 1")
    whole = [model.mean_events([1, 2], "arm", "rate", each).contrast() for each in (None, "id")]
    monkeypatch.setattr("sm_recurrent.means.influence._UNITS_AT_ONCE", 2)
    blocks = [model.mean_events([1, 2], "arm", "rate", each).contrast() for each in (None, "id")]
    assert_allclose(blocks, whole)
