"""Shot-noise processes: clumps arrive and then die away, as worms in dogs."""
