"""What an editor shows: the public docstrings, and the types that it completes from."""

import doctest
import inspect
import re
import subprocess
import sys
from typing import Literal, get_args, get_origin, get_type_hints

import pytest
from check_docstrings import MODULES, faults, public_objects
from numpydoc.docscrape import get_doc_object

import sgemmcube
from sgemmcube import _arithmetic

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
each_group = pytest.mark.parametrize(
    "with_torch", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["core", "torch"]
)


def objects(with_torch):
    if with_torch:
        pytest.importorskip("torch_support")
    return public_objects(["sgemmcube.torch"] if with_torch else MODULES)


def choices(hint):
    if get_origin(hint) is Literal:
        return set(get_args(hint))
    return set().union(*map(choices, get_args(hint)))


@each_group
def test_the_examples_run(with_torch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, output = doctest.DocTestRunner(optionflags=FLAGS), []
    for name, value in objects(with_torch):
        examples = doctest.DocTestParser().get_doctest(inspect.getdoc(value), {}, name, None, 0)
        runner.run(examples, out=output.append)
    assert runner.tries > 0
    assert not runner.failures, "".join(output)


@each_group
def test_a_listed_choice_is_one_that_the_type_offers(with_torch):
    for name, value in objects(with_torch):
        hints = get_type_hints(value) if callable(value) else {}
        for parameter in get_doc_object(value)["Parameters"]:
            if listed := re.match(r'\{(".*?")\}', parameter.type):
                documented = set(re.findall(r'"(.*?)"', listed[1]))
                assert documented == choices(hints[parameter.name]), (name, parameter.name)


@pytest.mark.parametrize(
    ("alias", "table"),
    [
        (_arithmetic.EngineName, _arithmetic.ENGINES),
        (_arithmetic.SchemeName, _arithmetic.SCHEMES),
        (_arithmetic.WordFormatName, _arithmetic.WORD_FORMATS),
    ],
)
def test_each_table_has_its_type_and_its_place_in_the_help(alias, table):
    assert get_args(alias) == tuple(table)
    help_text = sgemmcube.gemm.__doc__ + sgemmcube.mma.__doc__
    assert [name for name in table if f'"{name}"' not in help_text] == []


def test_the_check_finds_a_missing_section():
    def halve(x):
        """Halve a number."""
        return x / 2

    assert [fault[:4] for fault in faults(halve)] == ["PR01", "RT01"]


def test_dir_lists_the_lazy_modules_without_loading_them():
    script = (
        "import sys, sgemmcube; assert {'methods', 'probe', 'torch'} <= set(dir(sgemmcube));"
        "assert not {'torch', 'sgemmcube.methods'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
