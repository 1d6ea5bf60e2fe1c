"""Phrases that messages share."""

import re
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def natural_key(label: object) -> list[tuple[int, str]]:
    """Runs of digits count by their value: 1, 6, 13, 103."""
    parts = re.split(r"([0-9]+)", str(label).casefold())
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if at % 2 else (0, part) for at, part in enumerate(parts)
    ]


def in_natural_order(labels: Iterable[Item]) -> list[Item]:
    labels = list(labels)
    return sorted(labels, key=int if all(isinstance(one, int) for one in labels) else natural_key)  # type: ignore[arg-type]


def listing(items: Iterable[object], most: int = 20) -> str:
    """`1, 2, 3`, cut short when it is long."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def buses(labels: Iterable[object]) -> str:
    labels = in_natural_order(labels)
    return f"{'bus' if len(labels) == 1 else 'buses'} {listing(labels)}"
