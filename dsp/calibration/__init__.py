"""The fits behind `calibrate`: element gains, measured responses, and their errors on held-out angles."""
