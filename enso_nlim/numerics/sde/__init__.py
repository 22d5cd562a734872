"""What a model is: its terms, noise and wall, and exact linear theory."""
