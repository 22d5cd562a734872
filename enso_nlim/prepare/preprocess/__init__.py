"""Trends, climatologies and scales: learned, applied and undone."""
