"""The search for the cheapest programme: through the limit, and then confirmed by the engine."""
