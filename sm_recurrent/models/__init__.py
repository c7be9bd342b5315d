"""The three statsmodels classes. They are thin, and join the other parts."""
