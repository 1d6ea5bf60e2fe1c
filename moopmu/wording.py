"""Phrases that messages share."""

from collections.abc import Iterable


def listing(items: Iterable[object], most: int = 20) -> str:
    """`1, 2, 3`, cut short when it is long."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def buses(labels: Iterable[object]) -> str:
    labels = list(labels)
    return f"{'bus' if len(labels) == 1 else 'buses'} {listing(labels)}"
