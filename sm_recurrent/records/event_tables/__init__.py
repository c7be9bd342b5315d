"""From a study's own tables, of events, subjects and changing covariates, to records.

`convert` has `from_events`. `tables` reads each table, `study` brings them together, and `timeline`
puts all their times in one order. `left_out` decides what counts, `periods` makes the rows, and
`changes` gives those their covariates.
"""
