import base64
import csv
import json
import math
import re
from collections import Counter
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from sgemmcube.study.columns import COLUMNS, label_of
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.report import terminal
from sgemmcube.study.report.page import to_html


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def read_results(folder):
    return json.loads((folder / "results.json").read_bytes(), parse_constant=refuse)


@pytest.fixture(scope="module")
def document(whole_run):
    return read_results(whole_run[0])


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
    expected |= {
        f"{r.experiment.name}-cubes.csv" for r in whole_run[1].results if r.other_cubes.rows
    }
    expected.add("methods-summary.csv")
    assert {f.name for f in whole_run[0].iterdir()} == {"index.html", "results.json", *expected}


def types(record):
    return {key: type(value) for key, value in record.items()}


def test_format_1_keeps_its_keys(any_run):
    """Keys may be added to this test. None may be changed or taken out."""
    document = read_results(any_run[0])
    machine = {"versions": dict, "cpu": str, "isa": str, "blas": dict}
    assert document["format"] == 1
    assert types(document) == {
        **{"format": int, "seed": int, "full": bool, **machine},
        **dict.fromkeys(("workers", "unfinished", "claims", "experiments"), list),
        **{"findings": list, "tally": dict},
    }
    assert set(document["versions"]) == {"sgemmcube", "numpy", "python"}
    assert set(document["blas"]) == {"name", "version", "kernel"}
    assert document["workers"] == [{key: document[key] for key in machine}]
    for claim in document["claims"]:
        assert {"verdict_by_cube": dict} | types(claim) == {
            **dict.fromkeys(("id", "statement", "verdict", "evidence"), str),
            **dict.fromkeys(("source", "basis", "section"), str),
            "verdict_with_generic_sgemm": str,
            "verdict_by_cube": dict,
        }
        assert claim["source"] in ("paper", "project")
        assert claim["basis"] in ("emulated", "derived", "modelled", "fitted")
        assert re.fullmatch(r"[2-8](\.[1-5])?", claim["section"])
        assert claim["verdict"] in ("holds", "partly", "fails")
    for experiment in document["experiments"]:
        assert {"other_cubes": dict, "summary": dict} | types(experiment) == {
            **dict.fromkeys(("name", "title", "kind", "description"), str),
            **{"claims": list, "columns": dict, "rows": list, "other_cubes": dict},
            **{"summary": dict, "not_finite": list},
        }
        assert experiment["kind"] in ("emulated", "derived", "modelled", "timed")
        assert all(list(row) == list(experiment["columns"]) for row in experiment["rows"])
    listed = [claim for experiment in document["experiments"] for claim in experiment["claims"]]
    assert listed == [claim["id"] for claim in document["claims"]]


def stored_tables(document):
    """Each table of results.json, under the name of its CSV file."""
    tables = {each["name"]: each for each in document["experiments"]}
    return tables | {
        f"{name}-{suffix}": each[key]
        for name, each in tables.items()
        for key, suffix in (("other_cubes", "cubes"), ("summary", "summary"))
        if key in each
    }


def test_every_column_is_used(document):
    tables = stored_tables(document).values()
    assert {name for each in tables for name in each["columns"]} == set(COLUMNS)


def test_the_tallies_keep_the_sources_apart_and_fitted_claims_out(document):
    counted = {"paper": Counter(), "project": Counter()}
    for claim in document["claims"]:
        counted[claim["source"]]["fitted" if claim["basis"] == "fitted" else claim["verdict"]] += 1
    assert {source: Counter(tally) for source, tally in document["tally"].items()} == counted
    assert counted["paper"]["fitted"]


def test_csv_and_json_hold_the_tables_exactly(any_run):
    folder, report = any_run
    document, overflows = read_results(folder), 0
    tables = report.tables | {f"{r.experiment.name}-cubes": r.other_cubes for r in report.results}
    tables |= {f"{r.experiment.name}-summary": r.summary for r in report.results}
    for name, experiment in stored_tables(document).items():
        with open(folder / f"{name}.csv", encoding="utf-8", newline="") as file:
            rows = zip(tables[name].rows, csv.DictReader(file), experiment["rows"], strict=True)
            for row, in_csv, in_json in rows:
                for column, cell in row.items():
                    text = in_csv[column]
                    assert text == "" if cell is None else type(cell)(text) == cell
                    overflowed = cell in (math.inf, -math.inf)
                    assert in_json[column] == (None if overflowed else cell)
                    overflows += overflowed
    assert overflows


def test_the_page_holds_every_figure_and_claim_and_fetches_nothing(any_run):
    folder, report = any_run
    page = Page((folder / "index.html").read_text("utf-8"))
    images = [source.removeprefix("data:image/png;base64,") for source in page.all("src")]
    main = ["error-k"] if "error-k" in report.tables else []
    figures = [(folder / f"{name}.png").read_bytes() for name in (*main, *report.planned)]
    assert [base64.b64decode(image, validate=True) for image in images] == figures
    assert_links_stay_on(page)
    for each in report.claims:
        assert all(
            line in page.text for line in (each.claim.statement, *each.evidence.splitlines())
        )


def assert_links_stay_on(page):
    ids = page.all("id")
    assert len(set(ids)) == len(ids)
    assert set(page.all("href")) <= {"data:,", *(f"#{name}" for name in ids)}


def test_the_page_opens_with_findings_and_folds_the_checks_away(whole_run, document):
    page = Page((whole_run[0] / "index.html").read_text("utf-8"))
    opening, _ = page.text.split("The paper's figures")
    assert document["findings"]
    assert all(each["headline"] in opening for each in document["findings"])
    assert "(needs" not in opening
    folds = [given for tag, given in page.tags if tag == "details"]
    assert folds == [{"id": claim["id"]} for claim in document["claims"]]
    numbers = re.findall(r"Figure (\d+)([a-c]?)\. ", page.text)
    assert numbers == sorted(numbers, key=lambda number: (int(number[0]), number[1])) != []


def test_the_grid_shows_every_verdict_on_every_cube(any_run):
    document = read_results(any_run[0])
    source = (any_run[0] / "index.html").read_text("utf-8")
    shown = {}
    for claim_id, cells in re.findall(r'<tr><th><a href="#([\w-]+)">(.*?)</tr>', source, re.S):
        marks = [given for tag, given in Page(cells).tags if tag == "td"]
        shown[claim_id] = {mark["title"].split(":")[0]: mark["class"] for mark in marks}
    by_cube = {c["id"]: c["verdict_by_cube"] for c in document["claims"] if "verdict_by_cube" in c}
    assert shown == by_cube != {}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_page_of_one_experiment_has_no_dead_link(whole_run, name):
    report = whole_run[1]
    (result,) = (each for each in report.results if each.experiment.name == name)
    claims = tuple(report.judgement(claim.id) for claim in result.experiment.claims)
    alone = replace(report, planned=[name], results=(result,), claims=claims)
    assert_links_stay_on(Page(to_html(alone, {name: b""})))


def test_the_terminal_s_summary_fits_one_screen(whole_run, document, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    terminal.show(whole_run[1])
    out = capsys.readouterr().out
    assert len(out.splitlines()) <= 22  # the closing line and the prompt follow
    assert max(map(len, out.splitlines())) <= 80
    assert all(each["headline"] in out for each in document["findings"])
    assert all(claim["id"] in out for claim in document["claims"] if claim["verdict"] == "fails")


def test_the_terminal_gets_the_sweep_in_full_however_narrow(
    whole_run, document, capsys, monkeypatch
):
    monkeypatch.setenv("COLUMNS", "40")
    terminal.show(whole_run[1])
    out = capsys.readouterr().out
    lines = [line.split() for line in out.splitlines()]
    header = next(line for line in lines if line[:1] == ["method"])
    experiment = stored_tables(document)["exponent"]
    rows = [row for row in experiment["rows"] if str(row["offset_exponent"]) in header]
    cells = 0
    for row in (row for row in rows if row["distribution"] == "signed"):
        scale = row["scale_exponent"]
        label = label_of(row["method"]) + ("" if scale is None else f", s_b = {scale}")
        for line in (line for line in lines if line[:-6] == label.split()):
            shown = float(line[header.index(str(row["offset_exponent"])) - len(header)])
            assert shown == pytest.approx(row["error"] or float("inf"), rel=0.05)
            cells += 1
    assert cells == 7 * 6


def test_a_worker_s_description_stays_text(short_run):
    report = short_run[1]
    worker = {**report.machine, "cpu": "<b>R&D</b> $facts"}
    page = Page(to_html(replace(report, workers=[worker]), dict.fromkeys(EXPERIMENTS, b"")))
    assert "<b>R&D</b> $facts" in page.text
    assert ("b", {}) not in page.tags
