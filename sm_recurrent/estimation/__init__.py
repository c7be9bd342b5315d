"""Likelihoods, their maximisation and covariances, and forecasts, on arrays alone."""
