"""Results as versioned, strict JSON."""
