"""The one table reader, and safe writing."""
