"""Bytes to xarray: the cache, the ORAS5 sources, sample indices, fields and index tables."""
