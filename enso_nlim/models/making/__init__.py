"""Making a model: by a fit with its options, or from numbers."""
