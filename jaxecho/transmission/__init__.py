"""The dog–sheep life cycle: scenarios, the stochastic engine and its large-population limit."""
