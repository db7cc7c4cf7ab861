"""Checks of the arguments that every family takes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ._feedback import warn

# Counts are added as floats, which hold whole numbers exactly only up to 2**53.
_MOST_SHOTS = 10**15


def check_shots(name: str, value: Any) -> int:
    """Return a shot count as an ``int``; ``1e5`` is accepted, ``0.5`` is not."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number of shots, such as 10_000; got {value!r}.")
    if not 1 <= float(value) <= _MOST_SHOTS or value % 1:
        raise ValueError(f"{name} must be a positive whole number up to 1e15; got {value!r}.")
    return round(float(value))


def check_precision(name: str, value: Any) -> float | None:
    """Return a wanted standard error as a ``float``, or ``None`` if there is none."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number or None; got {value!r}.")
    if not math.isfinite(value) or value < 0:
        raise ValueError(
            f"{name} is the standard error wanted, so it must be finite and non-negative; "
            f"got {value!r}. Pass a positive number, or None to spend default_shots."
        )
    return float(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def is_integer(value: Any) -> bool:
    """Tell whether ``value`` is a Python or NumPy integer other than a truth value."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_count(name: str, value: Any, at_least: int = 1) -> int:
    """Return a whole number as an ``int``."""
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if value < at_least:
        raise ValueError(f"{name} must be at least {at_least}; got {value!r}.")
    return int(value)


def check_limit(what: str, size: int, limit: int, fix: str) -> None:
    """Refuse a request that would not fit, before anything of its size is made."""
    if size > limit:
        raise ValueError(f"That would take {size:,} {what}; the limit is {limit:,}. {fix}")


def check_real(name: str, value: Any) -> float:
    """Return a finite real number as a ``float``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Return ``True`` or ``False``. A string such as ``"no"`` would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_seed(seed: Any) -> Any:
    """Return ``seed`` if a generator can be made from it."""
    is_source = isinstance(seed, np.random.Generator | np.random.SeedSequence)
    if not (seed is None or is_source or (is_integer(seed) and seed >= 0)):
        raise ValueError(
            f"seed must be a non-negative integer, a numpy Generator or None; got {seed!r}."
        )
    return seed


def check_bound_circuit(name: str, circuit: Any) -> None:
    """Refuse anything but a circuit whose parameters all have values."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit; got {type(circuit).__name__}.")
    if circuit.num_parameters:
        raise ValueError(
            f"{name} has {circuit.num_parameters} unbound parameters, such as "
            f"{circuit.parameters[0]}. Bind them with assign_parameters."
        )


def coerce_point(name: str, values: Any, size: int) -> np.ndarray:
    """Return a copy of one set of parameter values."""
    point = np.array(values)
    if point.dtype.kind not in "iuf" or point.shape != (size,):
        raise ValueError(
            f"{name} must be {size} real numbers, one for each of the circuit's "
            f"parameters; got an array of {point.dtype} with shape {point.shape}."
        )
    if not np.isfinite(point).all():
        raise ValueError(f"{name} holds NaN or infinity. Every value must be finite.")
    return point.astype(float)


def check_auto_flag(name: str, value: Any) -> bool | None:
    """Return ``True`` or ``False``, or ``None`` for ``"auto"``."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, str) or value != "auto":
        raise ValueError(f"{name} must be 'auto', True or False; got {value!r}.")
    return None


class FixedAttributes:
    """Refuses to set an attribute named as a constructor's argument, unless a property takes it.

    A user's subclass may give any attribute a meaning, so it is left alone.
    """

    _arguments_of_init: frozenset[str] = frozenset()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        is_ours = cls.__module__.startswith(f"{__name__.partition('.')[0]}.")
        names = inspect.signature(cls.__init__).parameters if is_ours else ()
        cls._arguments_of_init = frozenset(names)

    def __setattr__(self, name: str, value: Any) -> None:
        kind, arguments = type(self), self._arguments_of_init
        if name in arguments and not getattr(getattr(kind, name, None), "fset", None):
            raise AttributeError(
                f"Setting {name} on a {kind.__name__} would have no effect. Make a new one with "
                f"{name}=..."
            )
        meant = name.removeprefix("default_") if "default_" in name else f"default_{name}"
        if meant in arguments and name not in arguments and not hasattr(kind, name):
            warn(f"A {kind.__name__} ignores {name}. Did you mean {meant}?")
        super().__setattr__(name, value)
