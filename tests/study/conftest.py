import pytest

# Between them, these have every kind of mark. Painting all would take as long as their trials.
PAINTED = ("bound", "buffering", "rescale", "throughput-cpu")


@pytest.fixture(scope="session")
def _drawn():
    return {}


@pytest.fixture(scope="session")
def whole_run(tmp_path_factory, _drawn):
    """The folder and the report of every experiment at its default sizes, but with one seed."""
    from sgemmcube.study import lab, reproduction
    from sgemmcube.study.experiments import timing
    from sgemmcube.study.report import figures

    def draw_and_keep(result, draw=figures.draw):
        name = result.experiment.name
        figure = _drawn.setdefault(name, draw(result))
        if name not in PAINTED:
            figure.savefig = lambda file, **_: file.write(name.encode())
        return figure

    folder = tmp_path_factory.mktemp("whole_run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lab, "REPETITIONS", 1)
        patch.setattr(timing, "ROUNDS", (2, 2))
        patch.setattr(figures, "draw", draw_and_keep)
        everything = reproduction.plan(None)
        *_, report = reproduction.run(folder, everything, full=False, seed=0, executor=None)
    return folder, report


@pytest.fixture(scope="session")
def tables(whole_run):
    return whole_run[1].tables


@pytest.fixture(scope="session")
def figures(whole_run, _drawn):
    return _drawn


@pytest.fixture(scope="session")
def rerun(whole_run):
    """Return a function that gives the report of a run in which some experiments' rows differed."""
    from dataclasses import replace

    from sgemmcube.study.experiment import Result

    def edited(**edits):
        report = whole_run[1]
        results, claims = [], {each.claim.id: each for each in report.claims}
        for result in report.results:
            if edit := edits.get(result.experiment.name.replace("-", "_")):
                rows = [*result.table.rows, *result.other_cubes.rows]
                result = Result.of(result.experiment, map(edit, rows))
                claims |= {each.claim.id: each for each in result.judgements()}
            results.append(result)
        return replace(report, results=tuple(results), claims=tuple(claims.values()))

    return edited
