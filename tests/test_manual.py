"""The manual's commands run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.conftest import ROOT

GUIDES = sorted(ROOT.glob("docs/guides/*.md"))
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *GUIDES]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [ROOT / "README.md", *GUIDES], ids=lambda page: page.stem)
def test_every_command_of_a_page_runs(shell, page):
    """In the page's order, and at the least effort. pip is left out: the package is installed."""
    (shell.folder / "sample_data").symlink_to(ROOT / "sample_data")
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    assert any(line.startswith("balclust ") for line in lines)
    for line in lines:
        if line.startswith("balclust "):
            ran = shell(shlex.split(line)[1:], env={"BALCLUST_FIT_EFFORT": "fast"})
            assert ran.code == 0, f"{line}\n{ran.err}"
            assert "Warning" not in ran.err or "--allow-unassigned" in line, f"{line}\n{ran.err}"
        elif not line.startswith("pip "):
            script = f'python() {{ {shlex.quote(sys.executable)} "$@"; }}; {line}'
            subprocess.run(["bash", "-ec", script], cwd=shell.folder, check=True)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_of_a_page_runs(page, capsys):
    exec("".join(blocks(ROOT / page, "python")), {})
    assert capsys.readouterr().out


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
