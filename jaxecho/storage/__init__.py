"""Results on disk: versioned JSON, CSV, scenario files, and the folder that holds them."""
