"""What compares many fits: the choice of a copula, and subgroups."""
