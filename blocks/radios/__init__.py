"""Adapters for radios and their programs."""
