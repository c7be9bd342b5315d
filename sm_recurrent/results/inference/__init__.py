"""Hypothesis tests: within one fit, between two fits, and across subgroups."""
