"""The estimates that Heinzmann, Barbour and Torgerson published (2008, 2009, 2010 and 2011)."""

from jaxecho.errors import require_choice
from jaxecho.messages import Message
from jaxecho.models import registry
from jaxecho.models.base import Model

# Each model's parameters, in their order.
_ESTIMATES: dict[str, dict[str, tuple[float, ...]]] = {
    "MP/ztnb": {"Kazakhstan": (0.941, 0.343, 0.351, 5.859), "Jordan": (5.154, 0.060, 0.212, 7.861)},
    "PT": {
        "Kazakhstan": (0.445, 6.001, 2.955, 8.833),
        "Tunisia": (0.662, 4.046, 3.079, 8.728),
        "China": (0.308, 3.398, 2.635, 7.916),
    },
    "MA": {
        "Kazakhstan": (0.501, 5.474, 2.804, 9.620),
        "Tunisia": (0.689, 4.340, 2.879, 9.293),
        "China": (0.330, 3.263, 2.598, 8.413),
    },
    "CS": {
        "Kazakhstan": (0.340, 4.302, 2.616, 0.744),
        "Tunisia": (0.487, 3.560, 2.693, 0.640),
        "China": (0.127, 3.261, 2.535, 0.713),
    },
    "reversible": {"Kazakhstan": (0.744, 2.297)},
    "fertility": {"Kyrgyzstan": (0.103, 0.124, 1.394)},
    "protoscoleces": {"Kyrgyzstan": (7.444, 2.010)},
}


def published_model(name: str, *, country: str) -> Model:
    """A model at the papers' estimates for a country.

    Args:
        name: The model.
        country: Where its survey was made.

    Returns:
        The model.

    Raises:
        InputError: If the papers have no such estimates. The message lists those that they have.

    Examples:
        >>> published_model("reversible", country="Kazakhstan")
        model("reversible", rate=0.744, loss=2.297)
    """
    template = registry.template(name)
    require_choice(Message("model.published_model"), template.name, _ESTIMATES)
    by_country = _ESTIMATES[template.name]
    require_choice(Message("model.country_for", model=template.name), country.title(), by_country)
    values = by_country[country.title()]
    return template.replace(**dict(zip(template.parameters, values, strict=True)))
