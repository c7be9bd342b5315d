"""The joint analysis of readmissions and death runs, and its parts agree with one another."""

import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = str(Path(__file__).parents[1] / "docs" / "examples" / "readmission.py")


def test_the_joint_analysis(public_file, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT, str(public_file("readmission.csv"))])
    with pytest.warns(UserWarning, match="the observed mean is too low"):
        found = runpy.run_path(SCRIPT)
    # The fitted mean lies within the observed one's band: R's mets gives these with their errors.
    fitted = found["means"]["fitted"].to_numpy()
    assert (
        abs(fitted - [0.6019, 0.9096, 1.2937]) < [1.96 * se for se in (0.0723, 0.0932, 0.1157)]
    ).all()
    assert "Checks of the Fit" in capsys.readouterr().out
    # With splines it must fit better than with Weibull margins, whose value is known.
    assert found["res"].llf > -4140.7603
    ratio = found["table"]["estimate"]
    # Each measure draws the histories that its own error calls for, so they differ by noise.
    product = ratio["rate", 1460] * ratio["alive", 1460]
    noise = 0.1 * found["ratios"]["events"]["se"][1460]
    assert ratio["events", 1460] == pytest.approx(product, abs=noise)
    assert ratio["events", 1460] == pytest.approx(found["treated"] / found["untreated"], rel=0.02)
    assert found["treated"] < found["if_as_long_lived"] < found["untreated"]
    # R's mets gives 0.9692 and 1.6348 in the arms as observed, with errors of 12%.
    assert (found["treated"], found["untreated"]) == pytest.approx((0.9692, 1.6348), rel=0.24)


def test_a_missing_file_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT, str(tmp_path / "none.csv")])
    with pytest.raises(SystemExit):
        runpy.run_path(SCRIPT)
    assert "none.csv does not exist" in capsys.readouterr().err
