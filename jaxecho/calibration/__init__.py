"""The life cycle fitted to the records of a programme."""
