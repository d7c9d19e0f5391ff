"""Why windows fail."""
