"""The mean number of events by a time in each group, observed or fitted, with its uncertainty.

ghosh_lin         computes the observed mean of one group, without a model
influence         its robust variance
observed_support  the times at which its interval can be trusted
observed          `model.mean_events`: divides the records into groups, and adds the notes

simulated         computes the fitted mean, by averaging histories drawn from the model
cohorts           the subjects whose histories are drawn
computed_columns  finds the covariates that would spoil a standardised mean
dependent_leaving warns where leaving that depends on the events biases the observed mean
beside            the observed means that stand beside the fitted ones
beyond_records    the share of a fitted mean that rests on histories longer than any recorded
fitted            `res.mean_events`: adds the estimates' uncertainty, and the notes

curves            the means of either kind, with their intervals and contrasts
table, plot       how they are shown
"""
