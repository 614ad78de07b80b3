"""What everything else stands on: errors, limits, array types and the spelling of names."""
