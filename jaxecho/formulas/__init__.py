"""Formulas such as "rate ~ sex + (1 | flock)", from their text to their columns of numbers."""
