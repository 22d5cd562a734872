"""Stored models, with one codec for each version of the format."""
