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
    QUICK_DOCUMENTS,
    REMOVED,
    attributes,
    digest,
    flags,
    is_received,
    json_keys,
    parameters,
    printed,
    stored_matrix,
    write_inputs,
)
from support import ROOT

from sgemmcube._files import read_matrix

RECORDS = {
    commit: json.loads(Path(__file__).with_name(f"{commit}.json").read_text())
    for commit in ("6ddf476", "292bbed")
}


@pytest.fixture(params=RECORDS)
def release(request):
    return RECORDS[request.param]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("of_torch", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_names_only_grow(release, of_torch):
    if of_torch:
        pytest.importorskip("torch_support")
    for name, offered in release["names"].items():
        if name in REMOVED:
            assert f"`{name.rpartition('.')[2]}" in (ROOT / "CHANGELOG.md").read_text("utf-8")
        elif name.startswith("sgemmcube.torch.") == of_torch:
            value = pkgutil.resolve_name(name)
            if callable(value) and is_received(value):
                offered = [x for x in offered if x[0] == "."]
            assert set(offered) <= {*parameters(value), *attributes(value)}, name
            assert [x for x in parameters(value) if x not in offered and "=" not in x] == [], name


def test_flags_only_grow(release):
    for command, offered in release["flags"].items():
        assert set(offered) <= set(flags(command)), command


def test_results_keep_their_bits():
    recorded = [pair for release in RECORDS.values() for pair in release["bits"].items()]
    digests = {call: digest(call) for call in dict(recorded)}
    assert [call for call, bits in recorded if digests[call] != bits] == []


def test_matrix_files_open(release):
    for name, content in release["files"].items():
        Path(name).write_bytes(base64.b64decode(content))
        np.testing.assert_array_equal(read_matrix(name)[0], stored_matrix(), name, strict=True)


def test_a_probes_folder_opens(release):
    write_inputs()  # the probe's operands are among the recorded bits
    Path("probe/probe.json").write_text(release["probe.json"])
    assert "h100" in json.loads(printed("probe", "read", "probe", "--json"))["names"]


@pytest.mark.slow
def test_stored_results_open_whole(release):
    Path("results").mkdir()
    Path("results/results.json").write_text(release["results.json"])
    printed("reproduce", "--only", "fusion", "--out", "results")
    stored, now = (
        json.loads(release["results.json"]),
        json.loads(Path("results/results.json").read_text()),
    )
    assert [experiment["name"] for experiment in now["experiments"]] == ["fusion"]
    del stored["findings"], stored["tally"]  # which sum up the claims of a whole run
    assert now["other_runs"] == [stored]


@pytest.mark.parametrize(
    "command",
    [
        command if command in QUICK_DOCUMENTS else pytest.param(command, marks=pytest.mark.slow)
        for command in RECORDS["292bbed"]["keys"]
    ],
)
def test_json_keeps_its_keys(command):
    if "torch" in command:
        pytest.importorskip("torch_support")
    write_inputs()
    released = {key for release in RECORDS.values() for key in release["keys"].get(command, ())}
    assert released - set(json_keys(command)) == set()
