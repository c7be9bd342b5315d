"""The scripts in docs/examples, and the numbers that they print.

Expected values are those of an independent implementation, or the paper's.
"""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
NUMBER = r"-?\d+\.?\d*"


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a script as a user would. Gives what it printed, with single spaces."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return "\n".join(" ".join(line.split()) for line in capsys.readouterr().out.splitlines())

    return run


def row(text, start, after=""):
    """The numbers on the first line that begins with `start`, below the words `after`."""
    found = re.search(f"^{re.escape(start)} (.*)", text[text.index(after) :], re.MULTILINE)
    assert found, f"no line begins with {start!r}"
    return np.array(re.findall(NUMBER, found[1]), float)


def close(actual, expected, atol=0.001):
    assert_allclose(actual, expected, rtol=0, atol=atol + 0.0005)  # printed to three places


def test_quickstart_finds_what_was_simulated(run, monkeypatch):
    for extra in ["matplotlib", "pooch"]:
        monkeypatch.setitem(sys.modules, extra, None)  # importing it is now an error
    text = run("quickstart.py")
    assert "Converged: True" in text
    slope, error = row(text, "trt")[:2]
    assert abs(slope - np.log(0.6)) < 2 * error < -np.log(0.6)
    rho, error = row(text, "1+ weibull")[-2:]
    assert abs(rho - 0.9) < 2 * error < 0.1
    *_, lower, upper = row(text, "terminal frank")
    assert lower < 0.35 < upper
    assert "Checks of the Fit" in text
    assert "FAILED" not in text
    lower, upper = row(text, "1 3", after="Ratio to trt")[2:4]
    assert lower < upper < 1


def test_asthma(run, public_file):
    public_file("asthma.txt")  # so that nothing is downloaded
    text = run("asthma.py", "--replicates", 8)
    assert "Plateau: 0.614" in text
    assert "of 31 candidates" in text
    close(row(text, "frank, gumbel, gumbel")[:2], [-91.0516, 210.103], 0.002)
    close(row(text, "AIC", after="Subgroups of trt"), [67.079, 147.797], 0.002)

    table = text[text.index("AIC and Kendall's tau") :]
    rest = ["frank", "gumbel", "clayton", "independence"]
    for sample, vines, others in [
        ("all", {"CGG": 212.582, "GGG": 213.026}, [233.768, 235.377, 236.456, 237.478]),
        ("treated", {"CGG": 147.876, "GGG": 148.365}, [154.831, 155.941, 155.496, 153.941]),
        ("control", {"FGF": 68.722, "GGG": 69.616}, [78.400, 77.859, 79.947, 80.283]),
    ]:
        found = [row(table, name, after=f"{sample} FGG")[0] for name in [*vines, *rest]]
        close(found, [*vines.values(), *others], 0.002)
    close(row(table, "all FGG")[1::2], [0.1216, 0.2576, 0.3330, -0.0502, 0.2929, -0.0901])
    close(row(table, "treated FGG")[1::2], [0.05, 0.26, 0.33, 0.02, 0.42, -0.16], 0.005)
    close(row(table, "control FGG")[1::2], [0.18, 0.26, 0.31, -0.11, 0.19, -0.03], 0.005)

    margins = row(text, "all FGG", after="margins, global")[::2]
    close(margins, [1.8915, 1.0081, 1.2481, 0.6020, 1.3261, 0.6839, 1.6218, 0.7156])
    margins = row(text, "all FGG", after="margins, sequential")[::2]
    close(margins, [1.8998, 1.0054, 1.2845, 0.6117, 1.3652, 0.6983, 1.6642, 0.7264])
    margins = row(text, "treated FGG", after="margins, global")[::2]
    close(margins, [1.757, 1.175, 1.018, 0.590, 1.025, 0.608, 1.503, 0.700])

    # Eight replicates fix the six errors' mean to about 11%.
    assert "from 8 bootstrap replicates" in table
    papers = [0.052, 0.059, 0.062, 0.064, 0.080, 0.079]
    assert np.mean(row(table, "all FGG")[2::2] / papers) == pytest.approx(1, abs=0.4)

    beyond = text[text.index("Checks of the Fit") :]
    assert "splines gain 77.6 in AIC" in " ".join(beyond.split())
    close(row(beyond, "AIC"), [210.103, 132.549], 0.002)
    for edge, taus in {"2,3": [0.2576, 0.1211], "3,4": [0.3330, 0.1861]}.items():
        close(row(beyond, edge)[::2], taus)
    assert float(re.search(r" AIC: (\S+)", beyond)[1]) < -405.0 + 2


def test_a_tiny_study(run, tmp_path):
    csv = tmp_path / "estimates.csv"
    cells = ["--sizes", 500, "--censoring", "15%", "--replicates", 3]
    text = run("simulation_study.py", *cells, "--csv", csv)
    assert run("simulation_study.py", "--read", csv) == text

    # The paper's standard deviations in these cells are at most 0.041.
    for design, truth in {
        "CC": [0.5, 0.5, 0.25],
        "GG": [0.5, 0.5, 0.25],
        "3dC": [0.5],
        "3dG": [0.5],
        "CFG": [0.5, 0.5, 0.5, 0.25, 0.25, 0.167],
        "CCC": [0.3, 0.5, 0.7, 0.25, 0.25, 0.167],
    }.items():
        methods = ["one-stage global", "two-stage global", "per-gap global"]
        methods += ["one-stage sequential", "two-stage sequential"] * (len(truth) > 1)
        for method in methods:
            means = row(text, f"{method} 15% 500", after=f"\n{design}, Kendall's tau")[::3]
            close(means, truth, 4 * 0.041 / np.sqrt(3))

    raw = pd.read_csv(csv)
    one = raw.query("design == 'CC' and method == 'one-stage global' and parameter == 'rho_1'")
    values = one["estimate"].to_numpy()
    expected = [values.mean(), values.std(ddof=1), stats.sem(values)]
    close(row(text, "one-stage global 15% 500", after="CC, margins: mean")[3:6], expected, 0)
    covered = 100 * ((one["lower"] < 1.5) & (one["upper"] > 1.5)).mean()
    close(row(text, "one-stage global 15% 500", after="CC, margins: coverage")[2], covered, 0.05)
    # In the paper, the correct vine won all 250 of these samples.
    assert row(text, "CFG one-stage global 15% 500", after="Preference")[::2].tolist() == [1, 0, 0]
    assert row(text, "per-gap global correct", after="\nFits").tolist() == [18, 0, 0]

    part = run("simulation_study.py", *cells, "--designs", "3dG")
    assert part[: part.index("\nFits")] in text
    method = "one-stage sequential"
    part = run("simulation_study.py", *cells, "--designs", "CCC", "--methods", method, "--no-aic")
    assert "Preference" not in part
    close(row(part, method), row(text, method, after="\nCCC, Kendall's tau"), 0)


def test_the_study_counts_fits_that_fail(run):
    """Two subjects cannot determine the seven parameters of a one-stage fit."""
    cells = ["--designs", "3dC", "--censoring", "30%", "--sizes", 2, "--replicates", 2]
    text = run("simulation_study.py", *cells, "--methods", "one-stage global")
    assert row(text, "one-stage global correct", after="Fits").tolist() == [0, 0, 2]


def test_the_trial_from_its_two_tables(run, public_file, tmp_path):
    plot = tmp_path / "trial.png"
    with pytest.warns(UserWarning) as caught:
        text = run("trial.py", public_file("adsl.csv").parent, "--plot", plot)
    assert "54 events before the origin" in str(caught[0].message)
    arms = ["Placebo", "Xanomeline High Dose", "Xanomeline Low Dose"]
    assert sum(row(text, arm) for arm in arms)[:3].tolist() == [254, 637, 1126]
    assert "FAILED" not in text
    for arm in arms:  # each fitted mean is within two of its errors of the observed one
        _, fitted, error, _, _, observed = row(text, arm, after="Fitted mean")
        assert abs(fitted - observed) < 2 * error
    assert "Observed mean total of severe" in text
    assert plot.read_bytes().startswith(b"\x89PNG")
    sys.modules["matplotlib.pyplot"].close("all")
