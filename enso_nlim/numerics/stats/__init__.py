"""Distances, resampling, cross-validation and tests."""
