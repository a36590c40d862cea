"""The kinds of record. Each is one file, and one line in `registry.py`."""
