"""The law of a host's count or status, given its age."""
