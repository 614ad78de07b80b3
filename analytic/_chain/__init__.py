"""The solver for chains given by arcs: find the classes, then decompose or truncate."""
