"""The priority queue with N classes, and its use for spare parts (Sleptchenko, Adan and van Houtum 2004)."""

from analytic.priority._joint import JointDistribution
from analytic.priority._public import cheapest_stock, joint_distribution
from analytic.priority._spares import StockPlan

__all__ = ["JointDistribution", "StockPlan", "cheapest_stock", "joint_distribution"]
