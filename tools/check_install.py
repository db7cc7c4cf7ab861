"""Install the package as users do, in a fresh environment outside the checkout, and try it.

The ways are "wheel", built from the source distribution, and "git", which installs the last commit.
The first also checks that both archives hold what git tracks, and nothing else.
"""

import subprocess
import sys
import tarfile
import tempfile
import venv
import zipfile
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# What a wheel must say of itself. The entry point is the transpiler's plugin.
METADATA = {"METADATA", "RECORD", "WHEEL", "entry_points.txt", "licenses/LICENSE", "top_level.txt"}

TRIAL = """
import doctest, sys
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from qiskit import QuantumCircuit, generate_preset_pass_manager
import qiskit_xtools

assert Path(qiskit_xtools.__file__).is_relative_to(sys.prefix)
assert (Path(qiskit_xtools.__file__).parent / "py.typed").exists()
assert version("qiskit-xtools") == qiskit_xtools.__version__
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


def tracked_files() -> set[str]:
    """Return the paths that git tracks."""
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, encoding="utf-8")
    return set(filter(None, listing.split("\0")))


def compare(archive: Path, found: Iterable[str], wanted: set[str]) -> None:
    """Stop unless an archive holds just the files that it should."""
    held = set(found)
    if held != wanted:
        sys.exit(
            f"{archive.name} lacks {sorted(wanted - held)}, and should not hold "
            f"{sorted(held - wanted)}."
        )
    print(f"{archive.name}: {len(held)} files, as it should")


def check_wheel(wheel: Path, tracked: set[str]) -> None:
    """Require the package, and its metadata with the licence."""
    info = "-".join(wheel.name.split("-")[:2]) + ".dist-info"
    package = {name for name in tracked if name.startswith("qiskit_xtools/")}
    with zipfile.ZipFile(wheel) as archive:
        compare(wheel, archive.namelist(), package | {f"{info}/{name}" for name in METADATA})


def check_sdist(sdist: Path, tracked: set[str]) -> None:
    """Require everything but the dotted files of git and CI, so that tests and docs can run."""
    with tarfile.open(sdist) as archive:
        names = [member.name.partition("/")[2] for member in archive if member.isfile()]
    wanted = {name for name in tracked if not name.startswith(".")} | {"PKG-INFO"}
    compare(sdist, (n for n in names if not n.startswith("qiskit_xtools.egg-info/")), wanted)


def source(way: str, scratch: Path) -> str:
    """Return what to give pip."""
    if way == "git":
        return f"git+{ROOT.as_uri()}"
    # With neither --sdist nor --wheel, build makes the wheel from the source distribution.
    build = [sys.executable, "-m", "build", "--outdir", scratch, ROOT]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL, cwd=scratch)
    (sdist,), (wheel,), tracked = scratch.glob("*.tar.gz"), scratch.glob("*.whl"), tracked_files()
    check_sdist(sdist, tracked)
    check_wheel(wheel, tracked)
    return str(wheel)


def check(way: str) -> None:
    """Install one way, and run the README's examples with warnings as errors."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        venv.create(scratch / "env", with_pip=True)
        python = [str(scratch / "env" / "bin" / "python"), "-I"]
        for arguments in (
            ["-m", "pip", "install", "--quiet", "--no-compile", source(way, scratch)],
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
