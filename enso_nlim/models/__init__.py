"""Labelled objects: the fit, Model and ModelSet, their diagnostics, forecasts and storage."""
