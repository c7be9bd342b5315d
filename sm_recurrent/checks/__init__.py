"""Checks of a fit against its own records. The fit's stage and its root list those that apply.

margins    whether a spline fits the gaps better, by way of a `bent_margin`
copula     whether the pairs of gaps follow their families
memory     whether a gap depends on more of the past than the model allows
slopes     whether the covariates' effects are constant
ties       whether the times are too coarse to be taken as exact, from their `heaps`
counts     whether the fitted number of events follows the observed one, by `counts_test` or by
           `counts_given_follow_up`

finding    what a check is given, and what it returns
moments    the test on residuals that `copula`, `memory` and `slopes` share
subsample  the subjects who are tested
tools      the arithmetic that several checks share
run        runs the checks

proposals  the changes of a model that several checks propose
trials     fits those changes
remedies   picks the remedies among them, and orders them
advice     puts a remedy, or the lack of one, into words
table      what `check` returns
"""
