"""Install the package as users do, in a fresh environment outside the checkout, and try it.

The ways are "wheel", built from the source distribution, and "git", which installs the last commit.
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

TRIAL = """
import doctest, sys
from importlib.util import find_spec
from pathlib import Path

from qiskit import QuantumCircuit, generate_preset_pass_manager
import qiskit_xtools

assert Path(qiskit_xtools.__file__).is_relative_to(sys.prefix)
assert (Path(qiskit_xtools.__file__).parent / "py.typed").exists()
assert not any(map(find_spec, ["matplotlib", "distributed", "qiskit_ibm_runtime"]))

failed, tried = doctest.testfile(sys.argv[1], module_relative=False, encoding="utf-8")
assert tried and not failed

chain = QuantumCircuit(6)
chain.h(0)
chain.cx(range(5), range(1, 6))
chain.measure_all()
narrowing = generate_preset_pass_manager(0, basis_gates=["u", "cx"], init_method="qubit_reuse")
assert narrowing.run(chain).num_qubits == 2

for name in qiskit_xtools.__all__:
    getattr(qiskit_xtools, name)
result = qiskit_xtools.XBMEstimator().run([(QuantumCircuit(1), "X")]).result()[0]
try:
    qiskit_xtools.plot_estimates(result)
except ImportError as error:
    assert "'plot' extra" in str(error)
else:
    raise AssertionError("A plot was drawn without Matplotlib.")
"""


def source(way: str, scratch: Path) -> str:
    """Return what to give pip."""
    if way == "git":
        return f"git+{ROOT.as_uri()}"
    # With neither --sdist nor --wheel, build makes the wheel from the source distribution.
    build = [sys.executable, "-m", "build", "--outdir", scratch, ROOT]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL, cwd=scratch)
    return str(next(scratch.glob("*.whl")))


def check(way: str) -> None:
    """Install one way, and run the README's examples with warnings as errors."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        venv.create(scratch / "env", with_pip=True)
        python = [str(scratch / "env" / "bin" / "python"), "-I"]
        for arguments in (
            ["-m", "pip", "install", "--quiet", source(way, scratch)],
            ["-W", "error", "-c", TRIAL, str(ROOT / "README.md")],
            ["-W", "error", str(ROOT / "examples" / "compare.py")],
        ):
            subprocess.run([*python, *arguments], check=True, cwd=scratch)
    print(f"{way}: passed")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {"wheel", "git"}:
        sys.exit(f"Unknown ways {sorted(unknown)}; choose from wheel and git.")
    for name in sys.argv[1:] or ["wheel", "git"]:
        check(name)
