"""The local page of `jaxecho serve`. It edits a study's folder, and runs commands on it."""
