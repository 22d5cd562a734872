"""Forecasts, hindcasts, their scores, and the choice of a model for them."""
