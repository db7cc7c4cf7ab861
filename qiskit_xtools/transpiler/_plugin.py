"""The entry point behind ``init_method="qubit_reuse"``."""

from __future__ import annotations

from qiskit.transpiler import PassManager, PassManagerConfig
from qiskit.transpiler.preset_passmanagers.plugin import (
    PassManagerStagePlugin,
    PassManagerStagePluginManager,
)

from ._reuse import QubitReuse


class QubitReusePlugin(PassManagerStagePlugin):
    """Narrows the circuit, then runs Qiskit's own init stage on it."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return the stage."""
        default = PassManagerStagePluginManager().get_passmanager_stage(
            "init", "default", pass_manager_config, optimization_level
        )
        stage = PassManager(QubitReuse())
        return stage if default is None else stage + default
