"""What a fitted model says: its margins, the next gap, counts of events, and new records."""
