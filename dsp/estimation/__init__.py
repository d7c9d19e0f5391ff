"""Angle estimators."""
