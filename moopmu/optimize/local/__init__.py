"""Local search: moves of single PMUs."""
