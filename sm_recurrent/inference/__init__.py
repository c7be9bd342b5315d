"""How sure a fit is: covariances, intervals, the jackknife, the bootstrap and tests."""
