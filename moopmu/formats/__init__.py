"""Readers of networks and tables: one file or folder for each format, listed in `readers.py`."""
