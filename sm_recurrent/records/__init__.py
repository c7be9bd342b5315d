"""From a formula and a data frame to checked, ordered gap times. It knows no copula."""
