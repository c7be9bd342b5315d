"""A model joined to its records, and a fit of it. Nothing here is a statsmodels class."""
