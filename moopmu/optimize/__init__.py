"""The searches, by method, and what they share."""
