"""Records of people in a fit: cases diagnosed, and positives among those screened."""
