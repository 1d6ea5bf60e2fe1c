"""How accurate placements are over all scenarios of a study: as a fitness, an objective and a limit."""
