"""In a real Jupyter kernel, which has no widgets and has not used pyplot."""

import base64
import os
import sys
from pathlib import Path

import pytest
import tomli_w

from tests.support import SMALL

RULE = "def rule(state):\n    return max(share(state) * state.last_tac, 1.5) if state.region in {'all', 'n'} else 1.5\n"
HELPER = "def share(state):\n    return 0.9\n"
RUN = "cube = mse.run('mse.toml', 'out.nc', replicates={}, set={{'procedures.mine.rule': rule}})"


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs code, and gives what the notebook would show, by kind of output."""
    manager = pytest.importorskip("jupyter_client.manager")
    pytest.importorskip("ipykernel")
    folder = tmp_path_factory.mktemp("notebook")
    (folder / "mse.toml").write_text(tomli_w.dumps(SMALL))
    own = {"PYTHONPATH": str(Path(__file__).parents[1]), "IPYTHONDIR": str(folder / "ipython")}
    kernel = manager.KernelManager()
    kernel.kernel_spec.argv[0] = sys.executable
    kernel.start_kernel(cwd=str(folder), env=os.environ | own)
    client = kernel.client()

    def run(code):
        shown = {}

        def keep(message):
            content = message["content"]
            if message["msg_type"] == "stream":
                shown[content["name"]] = shown.get(content["name"], "") + content["text"]
            shown.update(content.get("data", {}), **({"error": content["evalue"]} if "evalue" in content else {}))

        client.execute_interactive(code, output_hook=keep, timeout=600)
        return shown

    try:
        client.start_channels()
        client.wait_for_ready(120)
        assert run("import mse\n" + HELPER + RULE) == {}
        yield run
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_a_function_that_is_defined_again_extends_a_run_unless_it_differs(cell):
    assert "2 simulations run" in cell(RUN.format(2))["stderr"]
    cell("# moved, and in two cells\n\n" + RULE.replace("    return", "    # why\n\n    return"))
    cell(HELPER)
    assert "1 simulations run and 2 taken from earlier work" in cell(RUN.format(3))["stderr"]
    for edited in (HELPER.replace("0.9", "0.8"), RULE.replace("max", "min"), RULE.replace("'n'", "'s'")):
        assert "came from other settings, tables or code" in cell(edited + RUN.format(4))["error"]
        cell(HELPER + RULE)


def test_progress_is_one_line_without_a_warning(cell):
    slow = "import time\ndef slow(state):\n    time.sleep(0.05)\n    return 1\n"
    shown = cell(slow + "_ = mse.run('mse.toml', replicates=3, jobs=1, set={'procedures.mine.rule': slow})")
    assert list(shown) == ["stderr"]
    assert shown["stderr"].rpartition("\r")[2] == "Simulating: 3 of 3\n"


def test_a_plot_is_shown(cell):
    shown = cell("mse.plot(mse.run('mse.toml', set={'procedures.mine.rule': rule}), 'ssb')")
    assert base64.b64decode(shown["image/png"]).startswith(b"\x89PNG")
