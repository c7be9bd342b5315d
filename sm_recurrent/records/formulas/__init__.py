"""Parse a formula, evaluate its expressions and code its terms."""
