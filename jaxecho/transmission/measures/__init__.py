"""Control measures, one in each file."""
