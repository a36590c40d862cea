"""Reading surveys as people save them: source, then grid, then columns, then values."""
