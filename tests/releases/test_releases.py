"""The two promises: a release's programs keep their bits, and its files still open.

scripts/release_record.py made each record beside this file, from its release's commit.
"""

import base64
import json
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from release_record import (
    attributes,
    digest,
    flags,
    json_keys,
    parameters,
    printed,
    stored_matrix,
    write_inputs,
)

from sgemmcube._files import read_matrix

RECORDS = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return json.loads(request.param.read_text())


def test_there_is_a_record():
    assert "6ddf476" in [path.stem for path in RECORDS]


@pytest.mark.parametrize("of_torch", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_signatures_only_grow(release, of_torch):
    if of_torch:
        pytest.importorskip("torch_support")
    for name, offered in release["signatures"].items():
        if name.startswith("sgemmcube.torch.") == of_torch:
            value = pkgutil.resolve_name(name)
            inherited = [x for base in getattr(value, "__mro__", ()) for x in attributes(base)]
            assert set(offered) <= {*parameters(value), *inherited}, name
            assert [x for x in parameters(value) if x not in offered and "=" not in x] == [], name


def test_flags_only_grow(release):
    for command, offered in release["flags"].items():
        assert set(offered) <= set(flags(command)), command


def test_results_keep_their_bits(release):
    assert {call: digest(call) for call in release["bits"]} == release["bits"]


def test_matrix_files_open(release):
    for name, content in release["files"].items():
        Path(name).write_bytes(base64.b64decode(content))
        np.testing.assert_array_equal(read_matrix(name)[0], stored_matrix(), name, strict=True)


def test_a_probes_folder_opens_and_json_keeps_its_keys(release):
    write_inputs()  # the probe's operands are among the recorded bits
    Path("probe/probe.json").write_text(release["probe.json"])
    assert "h100" in json.loads(printed("probe", "read", "probe", "--json"))["names"]
    for command, keys in release["keys"].items():
        assert set(keys) <= set(json_keys(command)), command
