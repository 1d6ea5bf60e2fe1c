"""MATPOWER cases, as M-files or MAT-files."""
