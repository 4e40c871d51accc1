"""Studies of real curves, of real specimens, and of simulated ones with a known scatter."""
