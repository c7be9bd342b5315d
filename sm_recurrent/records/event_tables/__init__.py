"""From a study's own tables, of events, subjects and changing covariates, to records.

`convert` has `from_events`. `tables` reads each table, `study` brings them together, and `timeline`
puts each subject's times in order. `left_out` decides what counts, `periods` finds the periods at
risk, `changes` gives those their covariates, and `rows` takes these three steps in turn.
"""
