"""The cheapest observable placement of a large network, as a hitting set of its forts."""
