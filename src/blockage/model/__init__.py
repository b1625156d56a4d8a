"""The channel, its gap laws and its observables."""
