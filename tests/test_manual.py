"""Every command of the README and the guides runs, in its page's order and at the least effort."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.conftest import ROOT

# These set up the checkout that the tests run in.
SETUP = re.compile(r"^(pip|make) .*$", re.MULTILINE)


@pytest.mark.parametrize("page", ["README.md", "docs/guides.md", "docs/maps.md"])
def test_the_commands_of_a_page_run(shell, page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    (shell.folder / "sample_data").symlink_to(ROOT / "sample_data")
    # A guide scores territories that were not made to be connected, which ends with code 3.
    command = f'{shlex.quote(sys.executable)} -m balclust "$@" || [ "$1 $?" = "score 3" ]'
    script = "\n".join([f"balclust() {{ {command}; }}", SETUP.sub("", "".join(blocks))])
    ran = subprocess.run(
        ["bash", "-exc", script],
        cwd=shell.folder,
        env=shell.env | {"BALCLUST_FIT_EFFORT": "fast"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0 and "Clusters" in ran.stderr, ran.stderr[-2000:]
