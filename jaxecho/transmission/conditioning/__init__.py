"""Runs that are conditional on a scenario's records."""
