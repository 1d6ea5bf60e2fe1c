"""The exact solver: covering programs on HiGHS, with cuts from forts added as they are found."""
