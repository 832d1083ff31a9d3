"""The examples in the README and the docs, run page by page."""

import doctest
import re
import shlex

import pytest
from support import ROOT

from sgemmcube import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def needs_torch(page):
    return re.search(r"^(>>> )?import .*\btorch\b", page.read_text(encoding="utf-8"), re.MULTILINE)


def is_slow(page):
    """Whether its examples need PyTorch or a compiler, or run the study."""
    slow_command = r"^\$ (sgemmcube (reproduce|run|blas)|gfortran|cc) |reproduce\("
    return needs_torch(page) or re.search(slow_command, page.read_text("utf-8"), re.MULTILINE)


def run_session(text, names, page):
    # Under one name, doctest would seek an earlier block's source lines in this one.
    name = f"{page.name}:{page.read_text(encoding='utf-8').index(text)}"
    session = doctest.DocTestParser().get_doctest(text, names, name, str(page), 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=FLAGS)
    assert not runner.run(session, out=report.append, clear_globs=False).failed, "".join(report)
    names.update(session.globs)


def run_commands(text, capfd):
    for command, shown in re.findall(r"^\$ sgemmcube (.*)\n((?:[^$].*\n|\n)*)", text, re.MULTILINE):
        capfd.readouterr()
        assert cli.main(shlex.split(command, comments=True)) == 0
        printed = capfd.readouterr()
        if shown.strip():
            everything = printed.err + printed.out
            checker = doctest.OutputChecker()
            assert any(checker.check_output(shown, x, FLAGS) for x in (printed.out, everything)), (
                f"sgemmcube {command} printed:\n{everything}"
            )


@pytest.mark.parametrize(
    "page",
    [pytest.param(x, id=x.name, marks=[pytest.mark.slow] * bool(is_slow(x))) for x in PAGES],
)
def test_examples(page, tmp_path, monkeypatch, capfd):
    text = page.read_text(encoding="utf-8")
    if needs_torch(page):
        pytest.importorskip("torch_support")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in BLOCK.findall(text):
        if language == "python":
            exec(block, names)
        elif language == "pycon":
            run_session(block, names, page)
        else:
            run_commands(block, capfd)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
