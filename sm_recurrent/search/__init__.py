"""The analyses that compare many fits: the two searches, subgroups and cross-validation.

- `copula_search` is ``select``, and `effort` judges beforehand how long it will take.
- `model_search` is ``select_model``. `search_space` says what it chooses among, `support` which of
  that the records can carry, and `criteria` how the candidates are ranked. `candidate_problems`
  builds their models, and `alike_subjects` shrinks their records.
- `candidate_fits` fits the candidates of both, from the starting points of
  `estimation.warm_starts`, and `ranking` puts them in order.
- `subgroups` is ``fit_by``, and `subgroups_equality` tests whether the subgroups agree.
- `cross_validation` scores left-out subjects. `training` builds the model without them, and
  `brier` has the Brier score.
- `selection_table`, `subgroups_table` and `cross_validation_table` are what the user gets back.
"""
