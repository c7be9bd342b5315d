"""Tables, summaries and plots. They show a model's quantities, and compute none."""
