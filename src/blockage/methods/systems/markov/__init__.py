"""The Markov chain of the counts inside, for Poisson entries and exponential stays."""
