"""The machinery of the priority solver."""
