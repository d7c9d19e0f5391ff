"""Emulated hardware."""
