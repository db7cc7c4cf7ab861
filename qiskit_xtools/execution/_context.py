"""Beginning calls in order, each with its own random stream and its place in the checkpoint."""

from __future__ import annotations

import copy
import os
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils import (
    FixedAttributes,
    check_executor,
    check_seed,
    is_integer,
    wake_pools_at_exit,
    warn,
)
from ._device import Device
from ._execution import Execution
from ._service import Service
from .checkpoint import Checkpoint, Request, ShotOrigin
from .compile import Twirler
from .samplers import open_session, result_affecting_options

_CLASSICAL_STREAM = 2**31  # Calls number their streams from 0, and none gets this far.


class ExecutionContext:
    """What stands behind the arguments that every class that runs circuits takes.

    Given neither a sampler nor a target, it runs in Runtime's open Session or Batch, if any.

    Attributes:
        device: Compiles circuits for the calls. See it for most of the arguments.
        sampler: As the user gave it.
        executor: Where to spread simulation and fitting.
        seed: Fixes every draw made here, together with the sampler's own seed if it has one.
    """

    def __init__(
        self,
        sampler: Any = None,
        transpiler: Any = None,
        target: Any = None,
        seed: Any = None,
        checkpoint: Any = None,
        executor: Any = None,
        *,
        service: Any = None,
        reuse_qubits: bool = False,
        follows_session: bool = True,
    ) -> None:
        wake_pools_at_exit()
        self.executor = check_executor(executor)
        self.sampler, wants_session = (
            sampler,
            follows_session and sampler is None and target is None,
        )
        sampler = open_session() if wants_session else sampler
        self._checkpoint = saved = None if checkpoint is None else Checkpoint(checkpoint)
        self.folder = None if saved is None else saved.folder
        self.device = Device(
            sampler,
            transpiler=transpiler,
            target=target,
            service=service,
            reuse_qubits=reuse_qubits,
            rates=None if saved is None else saved.rates,
            release=None if saved is None else saved.release,
        )
        self._compile_options = {
            "has_transpiler": transpiler is not None,
            "target_width": self.device.compiler.num_qubits,
        }
        self._missed_session = wants_session and sampler is None
        self._position, self._lock = 0, threading.Lock()
        self.seed = seed
        self._reseed()

    def refresh(
        self, sampler_options: Mapping[str, Any] | None = None, twirler: Twirler | None = None
    ) -> None:
        """Before a call is compiled, take up what has changed: options, seeds and the backend."""
        with self._lock:
            self.device.refresh(sampler_options or {}, twirler)
            if self._seed_sources() != self._sources:
                self._reseed()
        self._warn_if_outside(open_session())

    def _warn_if_outside(self, session: Any) -> None:
        sampler, kind = self.device.adapter and self.device.adapter.sampler, type(session).__name__
        if session is not None and self._missed_session:
            warn(
                f"This object was made outside the open {kind}, so it runs on the built-in "
                "noiseless simulator. Make it inside the with block, or pass it the session."
            )
        elif session is not None and getattr(sampler, "mode", session) is not session:
            warn(
                f"This object's jobs run outside the open {kind}, and queue by themselves. Pass it "
                f"the {kind} in place of the backend."
            )

    def _seed_sources(self) -> tuple[Any, Any]:
        return self.seed, self.device.adapter and self.device.adapter.seed

    def use(self, sampler: Any) -> None:
        """Run later calls on another sampler."""
        with self._lock:
            self.device = self.device.with_sampler(sampler)
            self.sampler, self._missed_session = sampler, False

    def _reseed(self) -> None:
        self._sources, self._process = self._seed_sources(), os.getpid()
        self._seeds = _entropy(*self._sources)
        self._entropy = np.random.SeedSequence(self._seeds or None).entropy
        self._classical_rng = _stream(self._entropy, _CLASSICAL_STREAM)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock(), _process=None)

    def __copy__(self) -> ExecutionContext:
        """Share the device and the checkpoint, but not the draws."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _entropy=int(self.spawn().integers(2**63)))
        other._classical_rng = _stream(other._entropy, _CLASSICAL_STREAM)
        return other

    def _reseed_if_copied(self) -> None:
        """Give an unseeded copy, pickle or fork its own draws, or its errors would be the same."""
        if not self._seeds and self._process != os.getpid():
            self._reseed()

    def describe(self, owner: object, *details: str) -> str:
        """Return a ``repr`` for the object that this serves."""
        saved = [f"checkpoint {self._checkpoint.folder.name!r}"] if self._checkpoint else []
        return f"<{type(owner).__name__}: {', '.join([self.device.name, *details, *saved])}>"

    def spawn(self) -> np.random.Generator:
        """Return an independent stream for work that runs no circuit."""
        self._reseed_if_copied()
        return self._classical_rng.spawn(1)[0]

    def begin(self, request: Request) -> Execution:
        """Begin a call whose input has passed every check."""
        with self._lock:
            self._reseed_if_copied()
            if self._checkpoint is None:
                rng, self._position = _stream(self._entropy, self._position), self._position + 1
                return Execution(self.device, rng, self.executor)
            request = replace(request, options={**request.options, **self._compile_options})
            call = self._checkpoint.begin(request, self._origin())
            return Execution(self.device, _stream(call.entropy, call.position), self.executor, call)

    def _origin(self) -> ShotOrigin:
        device, options = self.device, result_affecting_options(self.device.adapter)
        return ShotOrigin(
            device.name, device.noise_model, options, self._seeds, self._entropy, device.rates
        )


class RunsCircuits(FixedAttributes):
    """A public class that has a context, with the attributes of Qiskit's and Aer's estimators."""

    _context: ExecutionContext

    def __copy__(self) -> Any:
        """Return one whose settings can be changed without changing this one's."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _context=copy.copy(self._context))
        return other

    @classmethod
    def from_backend(cls, backend: Any, **arguments: Any) -> Any:
        """Make one that runs on a backend, as Aer's primitives do.

        Args:
            backend: Where to run. It is passed as ``sampler``.
            **arguments: The constructor's other arguments.

        Returns:
            The new object.
        """
        return cls(sampler=backend, **arguments)  # type: ignore[call-arg]

    @property
    def seed(self) -> Any:
        """The seed, if there is one."""
        return self._context.seed

    @property
    def service(self) -> Service:
        """What is taken to be true of the place where circuits run."""
        return self._context.device.service

    def backend(self) -> Any:
        """Find the backend that circuits run on.

        Returns:
            The backend, or ``None`` if the sampler reveals none.
        """
        return self._context.device.backend


def _entropy(seed: Any, sampler_seed: Any) -> list[int]:
    sources = [] if check_seed(seed) is None else [seed]
    if is_integer(sampler_seed):
        sources.append(abs(sampler_seed))
    elif isinstance(sampler_seed, np.random.Generator):
        sources.append(sampler_seed)
    return [int(np.random.default_rng(source).integers(2**63)) for source in sources]


def _stream(entropy: Any, position: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(position,)))
