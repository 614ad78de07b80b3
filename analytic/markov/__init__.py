"""A toolbox for Markov chains."""

from analytic.markov._finite import stationary

__all__ = ["stationary"]
