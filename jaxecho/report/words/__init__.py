"""What the results of the life cycle say. Importing a module here registers its words."""

from jaxecho.report.words import elasticities, plan, programmes, records, simulation, study

__all__ = ["elasticities", "plan", "programmes", "records", "simulation", "study"]
