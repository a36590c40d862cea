"""A survey laid out for scoring, with its ranges and any priors."""
