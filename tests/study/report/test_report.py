import base64
import csv
import json
import math
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

from sgemmcube.study.columns import COLUMNS
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.report.page import to_html


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture(scope="module")
def document(whole_run):
    return json.loads((whole_run[0] / "results.json").read_bytes(), parse_constant=refuse)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, attribute):
        return [given[attribute] for _, given in self.tags if attribute in given]


def test_the_folder_holds_the_report_and_nothing_else(whole_run):
    expected = {f"{name}.{suffix}" for name in EXPERIMENTS for suffix in ("csv", "png")}
    assert {f.name for f in whole_run[0].iterdir()} == {"index.html", "results.json", *expected}


def types(record):
    return {key: type(value) for key, value in record.items()}


def test_format_1_keeps_its_keys(document):
    """Keys may be added to this test. None may be changed or taken out."""
    machine = {"versions": dict, "cpu": str, "isa": str, "blas": dict}
    assert document["format"] == 1
    assert types(document) == {
        **{"format": int, "seed": int, "full": bool, **machine},
        **dict.fromkeys(("workers", "unfinished", "claims", "experiments"), list),
    }
    assert set(document["versions"]) == {"sgemmcube", "numpy", "python"}
    assert set(document["blas"]) == {"name", "version", "kernel"}
    assert document["workers"] == [{key: document[key] for key in machine}]
    for claim in document["claims"]:
        assert types(claim) == dict.fromkeys(("id", "statement", "verdict", "evidence"), str)
        assert claim["verdict"] in ("holds", "partly", "fails")
    for experiment in document["experiments"]:
        assert types(experiment) == {
            **dict.fromkeys(("name", "title", "kind", "description"), str),
            **{"claims": list, "columns": dict, "rows": list},
        }
        assert experiment["kind"] in ("emulated", "derived", "modelled", "timed")
        assert all(list(row) == list(experiment["columns"]) for row in experiment["rows"])
    listed = [claim for experiment in document["experiments"] for claim in experiment["claims"]]
    assert listed == [claim["id"] for claim in document["claims"]]


def test_every_column_is_used(document):
    assert {name for each in document["experiments"] for name in each["columns"]} == set(COLUMNS)


def test_csv_and_json_hold_the_tables_exactly(whole_run, document, tables):
    overflows = 0
    for experiment in document["experiments"]:
        name = experiment["name"]
        with open(whole_run[0] / f"{name}.csv", encoding="utf-8", newline="") as file:
            rows = zip(tables[name].rows, csv.DictReader(file), experiment["rows"], strict=True)
            for row, in_csv, in_json in rows:
                for column, cell in row.items():
                    text = in_csv[column]
                    assert text == "" if cell is None else type(cell)(text) == cell
                    overflowed = cell in (math.inf, -math.inf)
                    assert in_json[column] == (None if overflowed else cell)
                    overflows += overflowed
    assert overflows


def test_the_page_holds_every_figure_and_claim_and_fetches_nothing(whole_run):
    folder, report = whole_run
    page = Page((folder / "index.html").read_text("utf-8"))
    images = [source.removeprefix("data:image/png;base64,") for source in page.all("src")]
    figures = [(folder / f"{name}.png").read_bytes() for name in EXPERIMENTS]
    assert [base64.b64decode(image, validate=True) for image in images] == figures
    assert set(page.all("href")) == {"data:,", *(f"#{name}" for name in page.all("id"))}
    for claim in report.claims:
        assert all(line in page.text for line in (claim.statement, *claim.evidence.splitlines()))


def test_a_worker_s_description_stays_text(whole_run):
    report = whole_run[1]
    worker = {**report.machine, "cpu": "<b>R&D</b> $facts"}
    page = Page(to_html(replace(report, workers=[worker]), dict.fromkeys(EXPERIMENTS, b"")))
    assert "<b>R&D</b> $facts" in page.text
    assert "b" not in [tag for tag, _ in page.tags]


def test_the_manual_lists_every_experiment_with_its_kind():
    manual = (Path(__file__).parents[2] / "docs" / "reproduce.md").read_text("utf-8")
    listed = re.findall(r"^\| `([\w-]+)` \| (emulated|derived|modelled|timed) \|", manual, re.M)
    assert listed == [(name, experiment.kind) for name, experiment in EXPERIMENTS.items()]
