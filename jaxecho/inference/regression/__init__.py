"""Fits in which hosts differ: by formulas, flocks, sampling weights or sampling effort."""
