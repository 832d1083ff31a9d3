"""The programs in examples/ run as they are. tests/blas/ runs the solver."""

import re
import runpy

import pytest
from support import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def printed_by(name):
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return printed_by


def figures(text):
    return re.findall(r"\d\.\de-\d\d", text)


def test_the_main_figure_has_termwise_ahead(run, tmp_path):
    _, elementwise, termwise = map(float, figures(run("main_figure.py")))
    assert termwise < 2e-7 < elementwise
    assert (tmp_path / "error-k.png").read_bytes().startswith(b"\x89PNG")


def test_a_method_of_ones_own_needs_its_frequent_drains(run):
    assert figures(run("own_method.py")) == ["1.6e-07", "1.1e-06", "2.2e-05"]


@pytest.mark.slow
def test_the_trained_model_survives(run):
    pytest.importorskip("transformers", reason="make test-all installs it")
    try:
        printed = run("trained_model.py")
    except OSError as error:
        pytest.skip(f"the model cannot be had: {error}")
    assert printed.startswith("termwise, elementwise, reordered, rescale")


def test_the_diagrams_are_those_that_their_script_draws():
    images = ROOT / "docs" / "images"
    for name, draw in runpy.run_path(str(images / "draw.py"))["PICTURES"].items():
        assert (images / f"{name}.svg").read_text("utf-8") == str(draw()), name
