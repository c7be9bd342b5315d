"""The table of parameters, each record's term, and the terms' sum and score."""
