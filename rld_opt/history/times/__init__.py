"""From the time columns of a table to instants: respelling, columns, dates, timeline."""
