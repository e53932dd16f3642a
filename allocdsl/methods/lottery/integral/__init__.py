"""`allow lottery`: the best distribution over whole allocations. `method` is the way in."""
