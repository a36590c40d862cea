"""What a scenario is, and reading and writing it."""
