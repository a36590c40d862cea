"""Compound processes: clumps arrive for life and are never lost, as cysts in sheep."""
