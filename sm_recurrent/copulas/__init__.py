"""Pair copulas, the D-vine and the Archimedean copulas, on arrays alone."""
