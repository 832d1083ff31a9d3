"""The examples in the README and the docs, run page by page."""

import doctest
import re
import shlex

import pytest
from check_docstrings import MODULES, public_objects
from support import ROOT

from sgemmcube import cli

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^(<!-- The digits vary[^\n]*\n)?```(pycon|console)\n(.*?)^```", re.DOTALL | re.MULTILINE
)
RUN_WITH_THE_BLAS = re.compile(r"^```shell-session\n.*?^```", re.DOTALL | re.MULTILINE)
"""These need a compiler, and tests/blas/ runs them."""
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
ERROR = r"\d\.\d+e-\d\d"


class RoughChecker(doctest.OutputChecker):
    """For output that depends on the machine: an error may be off by a factor of three."""

    def check_output(self, want, got, flags):
        if not want:
            return not got
        want, got = (" ".join(x.replace("<BLANKLINE>", "").split()) for x in (want, got))
        texts = (".*?".join(map(re.escape, x.split("..."))) for x in re.split(ERROR, want))
        match = re.fullmatch(f"({ERROR})".join(texts), got)
        pairs = zip(re.findall(ERROR, want), match.groups(), strict=True) if match else ()
        return bool(match) and all(1 / 3 < float(x) / float(y) < 3 for x, y in pairs)


def name_of(page):
    return str(page.relative_to(ROOT))


def needs_torch(page):
    return re.search(r"^(>>> )?import .*\btorch\b", page.read_text(encoding="utf-8"), re.MULTILINE)


def is_slow(page):
    """Whether its examples need PyTorch or Dask, or run the study."""
    slow_command = r"^\$ sgemmcube (reproduce|run) |^>>> import dask"
    return needs_torch(page) or re.search(slow_command, page.read_text("utf-8"), re.MULTILINE)


def count_examples(text):
    """Count the prompts, however their block is fenced."""
    text = RUN_WITH_THE_BLAS.sub("", text)
    return len(re.findall(r"^\s*(>>> (?!#)|\$ )", text, re.MULTILINE))


def run_session(text, names, page, checker):
    # Under one name, doctest would seek an earlier block's source lines in this one.
    name = f"{page.name}:{page.read_text(encoding='utf-8').index(text)}"
    session = doctest.DocTestParser().get_doctest(text, names, name, str(page), 0)
    report = []
    runner = doctest.DocTestRunner(checker, optionflags=FLAGS)
    assert not runner.run(session, out=report.append, clear_globs=False).failed, "".join(report)
    names.update(session.globs)
    return len(session.examples)


def run_commands(text, capfd, checker):
    commands = re.findall(r"^\$ sgemmcube (.*)\n((?:[^$].*\n|\n)*)", text, re.MULTILINE)
    for command, shown in commands:
        capfd.readouterr()
        assert cli.main(shlex.split(command, comments=True)) == 0
        printed = capfd.readouterr()
        if shown.strip():
            everything = printed.err + printed.out
            assert any(checker.check_output(shown, x, FLAGS) for x in (printed.out, everything)), (
                f"sgemmcube {command} printed:\n{everything}"
            )
    return len(commands)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(x, id=name_of(x), marks=pytest.mark.slow if is_slow(x) else ())
        for x in PAGES
        if count_examples(x.read_text("utf-8"))
    ],
)
def test_examples(page, tmp_path, monkeypatch, capfd):
    text = page.read_text(encoding="utf-8")
    if needs_torch(page):
        pytest.importorskip("torch_support")
    monkeypatch.chdir(tmp_path)
    names, examples_run = {}, 0
    for digits_vary, language, block in BLOCK.findall(text):
        checker = RoughChecker() if digits_vary else doctest.OutputChecker()
        if language == "pycon":
            examples_run += run_session(block, names, page, checker)
        else:
            examples_run += run_commands(block, capfd, checker)
    assert examples_run == count_examples(text), "an example is in a block that is not run"


@pytest.mark.parametrize(
    ("got", "passes"), [("a 4.4e-07 b", True), ("a 1.0e-06 b", False), ("c 3.0e-07 b", False)]
)
def test_rough_output_is_still_checked(got, passes):
    assert RoughChecker().check_output("a 3.0e-07 ...", got, FLAGS) == passes


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_function_and_class():
    pages = "".join(x.read_text("utf-8") for x in (ROOT / "docs" / "reference").glob("*.md"))
    for name, value in public_objects(MODULES):
        module, _, last = name.rpartition(".")
        if module in MODULES and f"automodule:: {module}\n" not in pages:
            assert re.search(rf"auto\w+:: ({module}\.)?{last}\b", pages), value
