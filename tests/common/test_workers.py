"""Workers do not outlive their parent."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

PARENT = """
import os, time
from gym_mctsvar.common.workers import in_parallel

def work():
    print(os.getpid(), flush=True)
    time.sleep(60)

in_parallel(work, [(), ()], 2, threads=False)
"""


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_workers_end_when_their_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(2)]
        assert all(map(is_running, workers))
        parent.kill()
    for _ in range(200):
        if not (left := list(filter(is_running, workers))):
            break
        time.sleep(0.1)
    for pid in left:
        os.kill(pid, 9)
    assert not left
