"""The statsmodels classes, models and results. They are thin, and join the other parts."""
