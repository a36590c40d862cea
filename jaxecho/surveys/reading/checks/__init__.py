"""Checks of a reading against the table itself."""
