"""The machinery of the Jackson solver."""
