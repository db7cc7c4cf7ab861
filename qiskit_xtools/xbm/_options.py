"""``estimator.options``, written as IBM Runtime's are. One that cannot be honoured is refused."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from .._circuits import comes_from
from .._utils import check_count, check_flag, check_precision, check_real, check_seed, check_shots
from .stages import DEFAULT_EXTRAPOLATORS, EXTRAPOLATORS, check_reference

# As Runtime gives four circuits by default, and as one job of IBM's service holds.
DEFAULT_SHOTS, DEFAULT_MAX_SHOTS = 16_384, 10**7
Check = Callable[[str, Any], Any]


class Option(NamedTuple):
    """A default, and what checks any other value and returns it in its plain form."""

    default: Any = None
    check: Check = lambda _, value: copy.deepcopy(value)


def _one_of(*allowed: Any) -> Check:
    def check(name: str, value: Any) -> Any:
        if not np.isscalar(value) or value not in allowed:
            raise ValueError(
                f"The option {name}={value!r} cannot be honoured; it may be "
                f"{' or '.join(map(repr, allowed))}."
            )
        return value

    return check


def _check_seconds(name: str, value: Any) -> float:
    if check_real(name, value) <= 0:
        raise ValueError(f"{name} must be a positive number of seconds; got {value!r}.")
    return value


def _check_factors(name: str, value: Any) -> tuple[float, ...] | None:
    if isinstance(value, str) and value == "auto":
        return None
    factors = sorted(check_real(name, each) for each in np.ravel(value).tolist())
    if len(set(factors)) < max(len(factors), 2) or not 1 <= factors[0] <= factors[-1] <= 99:
        raise ValueError(
            f"{name} must be two or more distinct numbers from 1 to 99; got {value!r}."
        )
    return tuple(factors)


def _check_shown_factors(name: str, value: Any) -> tuple[float, ...] | None:
    if isinstance(value, str) and value == "auto":
        return None
    factors = tuple(check_real(name, each) for each in np.ravel(value).tolist())
    if min(factors, default=-1) < 0:
        raise ValueError(f"{name} must be one or more numbers from 0 up; got {value!r}.")
    return factors


def _check_extrapolators(name: str, value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) and value else [value]
    return tuple(_one_of(*EXTRAPOLATORS)(name, each) for each in names)


def _passed_on(names: str) -> dict[str, Option]:
    """Return options that go to Runtime's Sampler, which checks them."""
    return dict.fromkeys(names.split(), Option())


_SAMPLER_OPTIONS: dict[str, Any] = {
    "dynamical_decoupling": _passed_on(
        "enable sequence_type extra_slack_distribution scheduling_method skip_reset_qubits"
    ),
    "environment": _passed_on("job_tags private log_level image"),
    "execution": _passed_on("init_qubits rep_delay"),
    "simulator": _passed_on("seed_simulator layer_noise_model angle_decimals warn_absent"),
    "twirling": _passed_on(
        "enable_gates enable_measure num_randomizations shots_per_randomization strategy group"
    ),
    "experimental": Option(),
}
_OPTIONS: dict[str, Any] = {
    "default_shots": Option(DEFAULT_SHOTS, check_shots),
    "default_precision": Option(None, check_precision),
    "max_shots": Option(DEFAULT_MAX_SHOTS, check_shots),
    "max_rounds": Option(None, check_count),
    "max_execution_time": Option(None, _check_seconds),
    "seed_estimator": Option(None, lambda _, seed: check_seed(seed)),
    "resilience_level": Option(None, _one_of(0, 1, 2)),
    "resilience": {
        "measure_mitigation": Option(None, check_flag),
        "zne_mitigation": Option(None, check_flag),
        "zne": {
            "noise_factors": Option(None, _check_factors),
            "extrapolator": Option(DEFAULT_EXTRAPOLATORS, _check_extrapolators),
            "extrapolated_noise_factors": Option(None, _check_shown_factors),
            "reference": Option(None, check_reference),
            "amplifier": Option(None, _one_of("gate_folding")),
        },
        "pec_mitigation": Option(None, _one_of(False)),
    },
    **_SAMPLER_OPTIONS,
}
# Switching one of these off asks nothing of a sampler that lacks it.
_SWITCHES = ("dynamical_decoupling.enable", "twirling.enable_gates", "twirling.enable_measure")


class Options:
    """A group of options, set by attribute, :meth:`update` or a dict. ``None`` resets one."""

    def __init__(self, known: Mapping[str, Any] = _OPTIONS, path: str = "") -> None:
        values = {
            name: kind.default if isinstance(kind, Option) else Options(kind, f"{path}{name}.")
            for name, kind in known.items()
        }
        vars(self).update(values, _path=path)

    @property
    def _known(self) -> Mapping[str, Any]:
        return reduce(getitem, self._path.split(".")[:-1], _OPTIONS)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name if name.startswith("_") else self._refusal(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if (kind := self._known.get(name)) is None:
            raise ValueError(self._refusal(name))
        if not isinstance(kind, Option):
            vars(self)[name] = group = Options(kind, f"{self._path}{name}.")
            group.update(**as_mapping(value))
            return
        vars(self)[name] = kind.default if value is None else kind.check(self._path + name, value)
        if name == "default_shots" and value is not None:  # As in Runtime, it replaces a precision.
            vars(self)["default_precision"] = None

    def update(self, **options: Any) -> None:
        """Set several options, leaving a group's others as they are. If one is bad, none is set."""
        for target in (copy.deepcopy(self), self):
            for name in sorted(options, key="default_shots".__eq__):
                if isinstance(group := vars(target).get(name), Options):
                    group.update(**as_mapping(options[name]))
                else:
                    setattr(target, name, options[name])

    def __dir__(self) -> list[str]:
        return [*self._known, "update"]

    def __repr__(self) -> str:
        return f"Options({', '.join(f'{k}={v!r}' for k, v in changed(self).items())})"

    def _refusal(self, name: str) -> str:
        return (
            f"The option {self._path}{name} cannot be honoured by XBMEstimator. Leave it out; the "
            f"options here are {', '.join(self._known)}."
        )


def changed(options: Options) -> dict[str, Any]:
    """Return each option that is not at its default, by its path."""
    found: dict[str, Any] = {}
    for name, kind in options._known.items():
        value = getattr(options, name)
        if isinstance(value, Options):
            found |= changed(value)
        elif value is not None and (kind.default is None or value != kind.default):
            found[options._path + name] = value
    return found


def sampler_options(options: Options, *, is_runtime: bool) -> dict[str, Any]:
    """Return the options that are the sampler's to honour, by path."""
    found = {k: v for k, v in changed(options).items() if k.split(".")[0] in _SAMPLER_OPTIONS}
    if found.get("twirling.enable_gates") is True:  # The device knows who can do it.
        del found["twirling.enable_gates"]
    return {k: v for k, v in found.items() if is_runtime or k not in _SWITCHES or v is not False}


def extrapolates(options: Options) -> bool:
    """Tell whether zero-noise extrapolation is on."""
    chosen = options.resilience.zne_mitigation
    return options.resilience_level == 2 if chosen is None else chosen


def twirls(options: Options) -> bool:
    """Tell whether gates are to be twirled."""
    chosen = options.twirling.enable_gates
    return options.resilience_level == 2 if chosen is None else chosen is True


def as_mapping(options: Any) -> Mapping[str, Any]:
    """Return a dict, or what has been set on these options or on Runtime's own."""
    if options is None or isinstance(options, Mapping):
        return options or {}
    if isinstance(options, Options):
        paths = {path.removeprefix(options._path).split(".")[0] for path in changed(options)}
        return {name: getattr(options, name) for name in paths}
    if not comes_from(options, "qiskit_ibm_runtime"):
        raise TypeError(f"options must be a dict or an EstimatorOptions; got {options!r}.")
    defaults, given = vars(type(options)()), getattr(options, "model_fields_set", ())
    return {
        name: value
        for name, value in vars(options).items()
        if not name.startswith("_") and (name in given or value != defaults[name])
    }


def merged_options(options: Any, **arguments: Any) -> Options:
    """Join the ``options`` argument to the constructor's others, unless they contradict."""
    merged, given = Options(), Options()
    for name, value in arguments.items():  # In this order, so that a precision stays.
        setattr(merged, name, value)
    given.update(**as_mapping(options))
    first, second = changed(merged), changed(given)
    if clashes := [name for name in first.keys() & second.keys() if first[name] != second[name]]:
        raise ValueError(f"{clashes[0]} is given twice: as an argument, and otherwise in options.")
    merged.update(**as_mapping(options))
    return merged
