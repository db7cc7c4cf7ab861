import subprocess
import sys

import qiskit_xtools


def test_every_public_name_exists():
    assert all(callable(getattr(qiskit_xtools, name)) for name in qiskit_xtools.__all__)
    assert not hasattr(qiskit_xtools, "Missing")


def test_heavy_packages_load_on_first_use():
    script = "import sys, qiskit_xtools; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "qiskit_aer", "qiskit_algorithms"}.intersection(loaded)
