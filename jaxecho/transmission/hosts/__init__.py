"""Dogs, livestock and pasture, each with its mean, random and backward step."""
