"""Loops over hosts and effects. None of them names a control measure."""
