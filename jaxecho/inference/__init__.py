"""Fitting, intervals and tests, written once for any model."""
