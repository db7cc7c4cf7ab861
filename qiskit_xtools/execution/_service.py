"""What a service can do and what it charges. Packing, rounds and mitigation follow from this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._utils import check_choice, check_count, check_flag

BILLABLE = ("job", "circuit", "shot", "wall_clock")

# IBM's guide "Workload usage" allows this much for each job. Elsewhere it stands for the wait.
JOB_SECONDS = 2.0
# Assumed: to fetch a round's results, analyse them, and submit the next round.
_TURNAROUND_SECONDS = 5.0
# Assumed: about what Amazon Braket's fee for a task buys in shots on a superconducting device.
SHOTS_A_CIRCUIT = 200


@dataclass(frozen=True, kw_only=True)
class Service:
    """What is taken to be true of the place where circuits run.

    Every class that runs circuits shows its own as ``service``, and takes corrections in an
    argument of that name. A dict corrects only the fields that it names, and a ``Service`` replaces
    them all. The defaults are the cautious ones that an unknown sampler gets.

    Args:
        max_shots: The most shots of one circuit, or ``None`` for no limit.
        max_circuits: The most circuits in one job, or ``None``. A row of values is a circuit.
        equal_shots: Whether all circuits of a job must have the same shots.
        ordered_shots: Whether shots come back in the order that they were taken.
        billed: Any of ``"job"``, ``"circuit"``, ``"shot"`` and ``"wall_clock"``.
        queues: Whether each job waits its turn, so that rounds should be few.
        recompiles: Whether it may optimise a circuit after it is sent.
        keeps_barriers: Whether a barrier stops that optimisation.
        noisy_readout: Whether it misreads qubits; ``None`` if that is unknown.
        noisy_gates: Whether its gates have errors; ``None`` if that is unknown.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a limit is under 1, or ``billed`` holds anything else.

    Example:
        >>> from qiskit.primitives import StatevectorSampler
        >>> from qiskit_xtools import XBMEstimator
        >>> service = XBMEstimator(StatevectorSampler(), service={"max_shots": 500}).service
        >>> service.max_shots, service.queues
        (500, False)
    """

    # The lowest limits that are common: those of IonQ's shots and of AQT's circuits.
    max_shots: int | None = 10_000
    max_circuits: int | None = 50
    equal_shots: bool = True
    ordered_shots: bool = False
    billed: frozenset[str] = frozenset({"job", "circuit", "shot"})
    queues: bool = True
    recompiles: bool = True
    keeps_barriers: bool = True
    noisy_readout: bool | None = None
    noisy_gates: bool | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _checked(name, value))

    def __repr__(self) -> str:
        traits = {
            "queues": self.queues,
            f"bills {'+'.join(item for item in BILLABLE if item in self.billed)}": self.billed,
            f"{self.max_shots} shots a circuit": self.max_shots,
            f"{self.max_circuits} circuits a job": self.max_circuits,
            "recompiles": self.recompiles,
            "noisy": self.noisy_readout or self.noisy_gates,
            "noiseless": not may_be_noisy(self),
        }
        return f"<Service: {', '.join(text for text, holds in traits.items() if holds)}>"


def _checked(name: str, value: Any) -> Any:
    label = f"The service's {name}"
    if name == "billed":
        items = value if isinstance(value, set | frozenset | list | tuple) else [value]
        return frozenset(check_choice(f"Each item of {name}", item, BILLABLE) for item in items)
    if value is None and name.startswith(("max_", "noisy_")):
        return None
    return check_count(label, value) if name.startswith("max_") else check_flag(label, value)


# The built-in simulator, while it rehearses no device.
IDEAL = Service(
    max_shots=None,
    max_circuits=None,
    equal_shots=False,
    billed=frozenset(),
    queues=False,
    recompiles=False,
    noisy_readout=False,
    noisy_gates=False,
)


def checked_corrections(given: Any) -> dict[str, Any]:
    """Return the fields that the user's ``service`` argument sets."""
    given = vars(given) if isinstance(given, Service) else {} if given is None else given
    if not isinstance(given, Mapping):
        raise TypeError(
            "service must be a dict, such as {'max_shots': 2000}, or a Service; got "
            f"{type(given).__name__}. A backend or a session goes in the sampler argument."
        )
    for name in given:
        check_choice("Each key of service", name, [field.name for field in fields(Service)])
    return {name: _checked(name, value) for name, value in given.items()}


def may_be_noisy(service: Service) -> bool:
    """Tell whether there may be more than shot noise."""
    return service.noisy_readout is not False or service.noisy_gates is not False


def repeats_rows(service: Service) -> bool:
    """Tell whether a round should be one job, in which a circuit gets more shots by more rows."""
    return service.queues and service.equal_shots and "circuit" not in service.billed


def turnaround_seconds(service: Service) -> float:
    """Return what is billed between two rounds."""
    return _TURNAROUND_SECONDS * ("wall_clock" in service.billed)


def round_seconds(service: Service, one_shot_each: float) -> float:
    """Return what a further round costs besides its shots, as the device time of equal worth.

    ``one_shot_each`` is the time that one shot of each of its circuits takes.
    """
    circuits = SHOTS_A_CIRCUIT * one_shot_each * ("circuit" in service.billed)
    return (JOB_SECONDS + turnaround_seconds(service) + circuits) * service.queues
