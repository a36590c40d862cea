"""Livestock: their biology, and their mean, random and backward steps."""
