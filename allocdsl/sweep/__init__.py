"""What-if sweeps: one model, solved for every combination of params, methods and seeds."""

from allocdsl.sweep.results import Chance, Sweep
from allocdsl.sweep.runner import sweep
from allocdsl.sweep.scenarios import Row, Scenario

__all__ = ["Chance", "Row", "Scenario", "Sweep", "sweep"]
