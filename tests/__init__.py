"""A package of its own, or the `tests` package that Ciw installs would hide it."""
