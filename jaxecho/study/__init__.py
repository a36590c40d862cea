"""Whole analyses, as the command line runs them."""
