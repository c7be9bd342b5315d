"""What the user reads of a model: summaries, data frames and plots.

- `description` describes the records before any fit, and recommends an approach.
- `summary` is a fit's summary, and `tables` has its dependence and margins as data frames.
- `shape` has the hazard ratios of effects that change within a gap.
- `prediction` holds predictions with their intervals.
- `comparison` ranks several fits, and `side_by_side` prints them with one column a fit.
- `plots` draws, and `margin_curves` computes the curves of the margins for it.
"""
