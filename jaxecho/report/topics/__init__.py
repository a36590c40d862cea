"""Sections, sentences and rows that the views of several results share."""
