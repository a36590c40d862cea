"""Time to extinction: multitype branching processes and the dog–sheep Markov chain."""
