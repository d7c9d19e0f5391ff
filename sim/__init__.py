"""Scenes and studies, with no streams. Only the names exported here are public."""

from aodflow.sim.conditions import Conditions
from aodflow.sim.path_lists import PathList, load_path_lists
from aodflow.sim.scene import simulate_snapshots
from aodflow.sim.studies.monte_carlo import monte_carlo
from aodflow.sim.studies.scores import Accuracy
from aodflow.sim.studies.sweep import run_study

__all__ = ["Accuracy", "Conditions", "PathList", "load_path_lists", "monte_carlo", "run_study", "simulate_snapshots"]
