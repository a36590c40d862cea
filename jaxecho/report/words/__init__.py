"""What results say. Importing a module here registers its words."""

from jaxecho.report.words import (
    elasticities,
    plan,
    programmes,
    records,
    regression,
    simulation,
    study,
)

__all__ = ["elasticities", "plan", "programmes", "records", "regression", "simulation", "study"]
