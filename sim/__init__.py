"""Estimates with errors: a SimPy model of each system, and a compiled kernel of the same rules.

The models are in the modules named after the systems, as `sim.jackson.JacksonModel`.
"""

from sim._clock import Clock
from sim._model import Job, Model
from sim._simulate import Estimate, Simulation, simulate
from sim._tally import Tally

__all__ = ["Clock", "Estimate", "Job", "Model", "Simulation", "Tally", "simulate"]
