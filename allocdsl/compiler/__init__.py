"""Tree + tables -> Problem."""
