"""The machinery of `analytic.retrial`."""
