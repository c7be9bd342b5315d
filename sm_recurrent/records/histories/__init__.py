"""Put each subject's rows in order, check them, and turn them into gaps."""
