"""Surveys: their types, reading them from files, and bundled examples."""
