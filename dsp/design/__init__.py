"""Codebook designers."""
