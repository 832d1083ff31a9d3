import json

import pytest

from sgemmcube.ascend import ASCEND_910B3, Blocking, rank_blockings, simulate
from sgemmcube.cli import main


def test_the_table_lists_the_best_blockings_as_modelled(capsys):
    assert main(["model", "1000", "2000", "3000", "--top", "3"]) == 0
    title, *_, header, first, _, last = capsys.readouterr().out.splitlines()
    best = rank_blockings(1000, 2000, 3000)[0]
    row = dict(
        zip(header.replace("of peak", "share").split(), first.split(maxsplit=8), strict=True)
    )
    assert "modelled" in title
    assert Blocking(*(int(row[name]) for name in ("bm", "bk", "bn", "n_fused"))) == best.blocking
    assert float(row["TFLOP/s"]) == pytest.approx(best.tflops, abs=0.05)
    assert row["bottleneck"] == best.bottleneck
    assert last.split()[0] == "3"


def test_json_holds_every_level_for_the_chosen_device_and_pipeline(capsys):
    options = ["--device", "910b3", "--pipeline", "single", "--reading", "per-block", "--json"]
    assert main(["model", "1000", "2000", "3000", *options]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["figures"], len(document["blockings"])) == ("modelled", 10)
    assert document["reading"] == "per block"
    for row in document["blockings"]:
        blocking = Blocking(row["bm"], row["bk"], row["bn"], device=ASCEND_910B3)
        shape = document["m"], document["k"], document["n"]
        result = simulate(*shape, blocking, "single", reading="per block")
        for name in ("tflops", "bottleneck", "bytes", "busy_seconds", "stage_seconds"):
            assert row[name] == getattr(result, name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("0 1 1", "m must be positive"),
        ("1 -5 1", "k must be positive"),
        ("1 1 1.5", "invalid int"),
        ("1 1 99999999999999999999", "below 2**63"),
        ("1 1 1 --top 0", "--top must be positive"),
        ("1 1 1 --reading never", "per-block"),
        ("1 1 1 --device 310", "910B3"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(capsys, arguments, message):
    assert main(["model", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
