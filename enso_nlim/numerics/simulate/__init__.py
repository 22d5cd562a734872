"""Runs of a system: the driver, the NumPy reference, and the compiled kernel."""
