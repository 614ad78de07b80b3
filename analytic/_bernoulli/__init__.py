"""The parts of the Bernoulli network's solver."""
