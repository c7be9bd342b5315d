"""From a formula and a data frame to checked, ordered gap times. It knows no copula.

`reader` reads the histories, with `collection` and `terminal` for the arguments of those names.
`targets` names what covariates can act on, and `coding` makes a design for each.
`event_tables` makes such a frame from a study's tables of events and subjects.
"""
