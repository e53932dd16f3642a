"""Data statements + tables -> the two sides, the listed pairs, and their attributes."""
