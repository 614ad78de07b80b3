"""Exact answers: a package per system, over the Markov-chain toolbox in `analytic.markov`."""

from analytic._solution import Solution, SolverError, Value
from analytic._solve import solve

__all__ = ["Solution", "SolverError", "Value", "solve"]
