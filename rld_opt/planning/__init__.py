"""What markets and forecasts are worth, when markets should close, and reserve needs."""
