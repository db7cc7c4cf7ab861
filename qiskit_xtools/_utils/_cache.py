"""A bounded cache, and the content hash that keys it."""

from __future__ import annotations

import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np

Value = TypeVar("Value")

# Capacities, by hand: a miss only costs time. The first is for numbers and the like, one for each
# circuit of a large plan. The second is for what may take megabytes, one for each state in use.
MANY_ENTRIES, FEW_ENTRIES = 2**14, 64


def digest(*parts: Any) -> bytes:
    """Hash arrays, bytes, numbers and text, and lists and dicts of them, by their values alone.

    Checkpoints store these hashes, so the encoding must not change.
    """
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"('{part.dtype.str}', {part.shape})".encode())
            hasher.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        elif isinstance(part, bytes):
            hasher.update(b"%d:%b" % (len(part), part))
        else:
            hasher.update(json.dumps(part, default=_as_json).encode())
        hasher.update(b"\0")
    return hasher.digest()


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | bytes):
        return digest(value).hex()
    return [value.real, value.imag] if isinstance(value, complex) else value.item()


class BoundedCache(Generic[Value]):
    """Keeps the most recently used values up to a total weight, and always the newest one.

    Jobs run on threads, so access is locked. A copy or a pickle starts empty.
    """

    def __init__(self, capacity: int, weigh: Callable[[Value], int] | None = None) -> None:
        self._capacity = capacity
        self._weigh = weigh
        self._items: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._weight = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._capacity, self._weigh)

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """Return the value stored under ``key``, building it first if there is none."""
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                return self._items[key][0]
        value = build()
        weight = 1 if self._weigh is None else self._weigh(value)
        with self._lock:
            if key not in self._items:
                self._items[key] = value, weight
                self._weight += weight
            while self._weight > self._capacity and len(self._items) > 1:
                self._weight -= self._items.popitem(last=False)[1][1]
        return value
