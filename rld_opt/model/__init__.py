"""What the user asks, as the user spells it, and the model file."""
