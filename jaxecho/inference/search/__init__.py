"""The search for a maximum, from its compiled programs to its final check."""
