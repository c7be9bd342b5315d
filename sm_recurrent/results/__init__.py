"""What users get back: results, tables, summaries, tests and comparisons."""
