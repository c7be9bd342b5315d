"""The forecast of purchases, on a few of the customers."""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd

SCRIPT = Path(__file__).parents[1] / "docs" / "examples" / "cdnow.py"


def test_the_log_becomes_records_and_a_forecast(public_file, monkeypatch, capsys):
    path = public_file("cdnow.csv")
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, str(path), "--every", "200"])
    names = runpy.run_path(str(SCRIPT))
    log = pd.read_csv(path).query("customer_id % 200 == 0").drop_duplicates(["customer_id", "date"])
    # Each customer's first purchase gives way to the row that ends follow-up.
    assert len(names["records"]) == (log["date"] <= 19970930).sum()
    totals = dict(re.findall(r"^(observed|copula, mean) +(\d+)", capsys.readouterr().out, re.M))
    assert int(totals["observed"]) == (log["date"] > 19970930).sum()
    assert 0.5 < int(totals["copula, mean"]) / int(totals["observed"]) < 2
