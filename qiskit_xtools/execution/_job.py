"""The job object that a primitive hands back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qiskit.primitives import PrimitiveJob


def start_job(function: Callable[..., Any], *arguments: Any) -> PrimitiveJob:
    """Run ``function`` in the background, as Qiskit's own primitives do."""
    job = PrimitiveJob(function, *arguments)
    job._submit()  # PrimitiveJob is public, but has no public way to start.
    return job
