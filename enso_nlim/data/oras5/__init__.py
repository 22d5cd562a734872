"""Monthly ORAS5 fields of SST and D20, from any of their sources."""

from .loading import load

__all__ = ["load"]
