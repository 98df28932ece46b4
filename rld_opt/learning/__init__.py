"""From a record to what is known when a market closes."""
