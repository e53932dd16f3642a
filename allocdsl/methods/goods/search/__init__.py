"""`maxmin-search`, and the local and exact searches that it is made of."""
