from types import SimpleNamespace

import numpy as np
import pytest

from sgemmcube.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in a scratch folder, with each keyword's array saved as NAME.npy."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, **arrays):
        for name, array in arrays.items():
            np.save(name, array)
        found = main(line.split() if isinstance(line, str) else line)
        out, err = capsys.readouterr()
        assert found == status, err
        if status:
            assert (out, err.count("\n")) == ("", 1)
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def operands(rng):
    a, b = rng.uniform(-1, 1, (2, 9, 300)).astype(np.float32)
    return {"a": a, "b": b[:7].T}
