import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mse.kernels

CALLEE = "from mse.kernels.decorators import kernel\n@kernel\ndef number():\n    return {}\n"
CALLER = "from mse.callee import kernel, number\n@kernel\ndef twice():\n    return 2 * number()\n"
SCRIPT = "from mse.caller import twice; print(twice(), sum(twice.stats.cache_hits.values()))"


@pytest.fixture
def answer_and_hits(tmp_path):
    """Runs a kernel that calls one in another file, in a new process with a cache of its own."""
    package = tmp_path / "mse"
    source = Path(mse.kernels.__file__).parent
    shutil.copytree(source, package / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)

    def run(value, **settings):
        environment = {**os.environ, "MSE_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        (package / "callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-c", SCRIPT]
        done = subprocess.run(command, cwd=tmp_path, env=environment | settings, capture_output=True)
        return done.stdout.decode().split()

    return run


def test_the_cache_sees_an_edit_to_a_callee_and_writes_nothing_into_the_package(answer_and_hits, tmp_path):
    assert [answer_and_hits(value) for value in (1, 1, 5)] == [["2", "0"], ["2", "1"], ["10", "0"]]
    assert {path.suffix for path in (tmp_path / "mse").rglob("*") if path.is_file()} == {".py"}


def test_a_damaged_file_is_a_miss_and_is_mended(answer_and_hits, tmp_path):
    answer_and_hits(1)
    for damage in (lambda content: content[: len(content) // 2], lambda content: content[:-200] + bytes(200)):
        for path in (tmp_path / "cache").rglob("*.nbc"):
            path.write_bytes(damage(path.read_bytes()))
        assert answer_and_hits(1) == ["2", "0"]
    assert answer_and_hits(1) == ["2", "1"]


def test_each_kind_of_processor_has_its_own_folder(answer_and_hits, tmp_path):
    assert answer_and_hits(1) == ["2", "0"]
    assert answer_and_hits(1, NUMBA_CPU_NAME="generic") == ["2", "0"]
    assert len(list((tmp_path / "cache").iterdir())) == 2
    assert answer_and_hits(1) == ["2", "1"]
