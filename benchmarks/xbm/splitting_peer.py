"""Our closest peer on molecules, which is installed into an environment of its own."""

import subprocess
import tempfile
import venv
from pathlib import Path

_SCRIPT = Path(__file__).with_name("tequila_splitting.py")


def coefficient_splitting(data):
    """Variance a shot of tequila 1.9.12's iterative coefficient splitting, on the same molecules.

    It has fully commuting groups, the exact covariances and ideal shares of the shots. We must
    learn those from our own shots.
    """
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "bin", "python")
        packages = "tequila-basic==1.9.12", "numpy>=2"
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
        for name in ("LiH", "H2O"):
            (path,) = (data / "hamiltonians").glob(f"{name}_*.json")
            printed = subprocess.check_output([python, _SCRIPT, path, "fc"], text=True)
            _, variance, _, _, circuits, *_ = printed.splitlines()[-1].split()
            yield {"Molecule": name, "Variance": float(variance), "Circuits": int(circuits)}


ALL = [coefficient_splitting]
