"""A small process that stops an R process, and deletes its folder, when it is told to or its input closes.

The input closes however the process that started both ends, even if it is killed. R alone would notice only when idle.
"""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress


def guard(process: int, folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdin.readline()
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):  # macOS gives the second for one that has ended
            os.killpg(process, signal.SIGKILL)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    guard(int(sys.argv[1]), sys.argv[2])
