"""Check and time the main programs on each device, against the CPU."""
