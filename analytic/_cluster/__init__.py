"""The cluster's chain, the journey of one job through it, and what holds for general times."""
