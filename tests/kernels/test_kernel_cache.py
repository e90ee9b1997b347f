import os
import shutil
import subprocess
import sys
from pathlib import Path

import mse.base

CALLEE = "from mse.kernels.decorators import kernel\n@kernel\ndef number():\n    return {}\n"
CALLER = "from mse.callee import kernel, number\n@kernel\ndef twice():\n    return 2 * number()\n"
SCRIPT = "from mse.caller import twice; print(twice(), sum(twice.stats.cache_hits.values()))"


def test_the_cache_sees_an_edit_to_a_callee_and_writes_nothing_into_the_package(tmp_path):
    package = tmp_path / "mse"
    shutil.copytree(Path(mse.base.__file__).parent, package / "base", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    environment = {**os.environ, "MSE_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def answer_and_hits(value):
        (package / "callee.py").write_text(CALLEE.format(value))
        done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True)
        return done.stdout.decode().split()

    assert [answer_and_hits(value) for value in (1, 1, 5)] == [["2", "0"], ["2", "1"], ["10", "0"]]
    assert {path.suffix for path in package.rglob("*") if path.is_file()} == {".py"}
