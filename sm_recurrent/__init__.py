"""D-vine copula models for the gap times between recurrent events."""

__version__ = "0.1.0"
