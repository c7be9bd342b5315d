"""A model joined to its records, the search for its estimates, and the fit."""
