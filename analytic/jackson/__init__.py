"""The Jackson network with infinite supply and unreliable nodes (Sommer et al. 2017)."""

from analytic.jackson._routing import arrival_rates, routing_while_down

__all__ = ["arrival_rates", "routing_while_down"]
