"""Today's trade: dispatch, the risk left, and bids."""
