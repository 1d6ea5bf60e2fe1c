"""Lower bounds from the convex relaxation, in which a PMU may be there in part."""
