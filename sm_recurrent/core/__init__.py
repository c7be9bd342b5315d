"""What every other part shares: errors, log-scale numerics and the arrays of a sample."""
