"""A toolbox for Markov chains."""

from analytic.markov._finite import stationary
from analytic.markov._fundamental import g_matrix, r_matrix

__all__ = ["g_matrix", "r_matrix", "stationary"]
