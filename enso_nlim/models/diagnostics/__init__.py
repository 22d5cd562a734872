"""What a model says of itself and of its data."""
