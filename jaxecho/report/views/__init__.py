"""One file for each kind of result, named after its class, which `view_of` imports when needed."""
