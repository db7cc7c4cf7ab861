"""The check of a release's archives notices a file too many or too few."""

import runpy
import tarfile
import zipfile
from pathlib import Path

import pytest

TOOL = runpy.run_path(str(Path(__file__).parents[1] / "tools" / "check_install.py"))
PACKAGE = {"qiskit_xtools/__init__.py", "qiskit_xtools/py.typed"}
TRACKED = PACKAGE | {".gitignore", "LICENSE", "test/stored/shadow.json"}


def check_wheel(folder, change):
    wheel = folder / "qiskit_xtools-1.0-py3-none-any.whl"
    names = PACKAGE | {f"qiskit_xtools-1.0.dist-info/{name}" for name in TOOL["METADATA"]}
    with zipfile.ZipFile(wheel, "w") as archive:
        for name in names ^ change:
            archive.writestr(name, "")
    TOOL["check_wheel"](wheel, TRACKED)


def check_sdist(folder, change):
    sdist = folder / "qiskit_xtools-1.0.tar.gz"
    names = TRACKED - {".gitignore"} | {"PKG-INFO", "qiskit_xtools.egg-info/SOURCES.txt"}
    with tarfile.open(sdist, "w:gz") as archive:
        for name in names ^ change:
            archive.addfile(tarfile.TarInfo(f"qiskit_xtools-1.0/{name}"))
    TOOL["check_sdist"](sdist, TRACKED)


@pytest.mark.parametrize(
    ("check", "name", "complaint"),
    [
        (check_wheel, "qiskit_xtools/py.typed", "lacks"),
        (check_wheel, "qiskit_xtools-1.0.dist-info/licenses/LICENSE", "lacks"),
        (check_wheel, "test/stored/shadow.json", "should not hold"),
        (check_sdist, "test/stored/shadow.json", "lacks"),
        (check_sdist, "docs/_build/index.html", "should not hold"),
    ],
)
def test_one_file_more_or_less_is_named(check, name, complaint, tmp_path):
    check(tmp_path, set())
    with pytest.raises(SystemExit, match=rf"{complaint} \['{name}'\]"):
        check(tmp_path, {name})
