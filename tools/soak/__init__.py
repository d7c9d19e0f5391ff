"""A long run with random faults."""
