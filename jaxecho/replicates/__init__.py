"""The one runner for all Monte Carlo work."""
