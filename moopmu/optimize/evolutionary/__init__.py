"""NSGA-II on pymoo."""
