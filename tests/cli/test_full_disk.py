import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.mark.parametrize("words", ["curves --json", "--help"])
def test_output_to_a_full_disk_gives_one_line(words):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "metamodel", *words.split()]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 2
    assert ended.stderr == "Error: Cannot write the output: No space left on device.\n"
