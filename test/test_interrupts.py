import subprocess
import sys

import pytest

INTERRUPTED_WHILE_STARTING = """
import threading
from qiskit import QuantumCircuit
from qiskit_xtools import XBMEstimator

start = threading.Thread.start
def interrupted(thread):
    start(thread)
    raise KeyboardInterrupt
threading.Thread.start = interrupted
XBMEstimator().run([(QuantumCircuit(1), "Z")])
"""


@pytest.mark.full
def test_the_process_ends_after_a_ctrl_c_while_a_job_starts():
    command = [sys.executable, "-c", INTERRUPTED_WHILE_STARTING]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert ended.stderr.rstrip().endswith("KeyboardInterrupt")
