"""The page's steps. Each has `show`, for its template's values, and `act`, for what is posted."""
