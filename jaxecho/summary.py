"""The base of results that show themselves in a terminal and in a notebook."""


class Summarised:
    """Its words are those of its view. This is the one look-up of `report` from below it."""

    def __repr__(self) -> str:
        from jaxecho.report.view import view_of

        return view_of(self).plain_text()

    def _repr_html_(self) -> str:
        from jaxecho.report.view import view_of

        return "".join(section.html() for section in view_of(self).sections())
