import pytest

# Only these figures are rendered to PNG: together they have every kind of mark, and rendering all
# would take as long as the trials.
RENDERED = ("bound", "buffering", "rescale", "throughput-cpu")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow every test that needs the whole study, which runs once for all of them."""
    for item in items:
        if "whole_run" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


def run_with_one_seed(folder, only, drawn):
    """Return the folder and the report of a run at the default sizes. `drawn` gets its figures."""
    from sgemmcube.study import reproduction
    from sgemmcube.study.experiments import cpu_timing
    from sgemmcube.study.report import drawing
    from sgemmcube.study.trials import runner

    def draw_and_keep(result, draw=drawing.draw):
        name = result.experiment.name
        figure = drawn[name] = draw(result)
        if name not in RENDERED:
            figure.savefig = lambda file, **_: file.write(name.encode())
        return figure

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "REPETITIONS", 1)
        patch.setattr(cpu_timing, "ROUNDS", (2, 2))
        patch.setattr(drawing, "draw", draw_and_keep)
        experiments = reproduction.plan(only)
        *_, report = reproduction.run(folder, experiments, full=False, seed=0, executor=None)
    return folder, report


@pytest.fixture(scope="session")
def _drawn():
    return {}


@pytest.fixture(scope="session")
def whole_run(tmp_path_factory, _drawn):
    """The folder and the report of a run of every experiment."""
    return run_with_one_seed(tmp_path_factory.mktemp("whole_run"), None, _drawn)


@pytest.fixture(scope="session")
def short_run(tmp_path_factory):
    """A run of two cheap experiments, which have claims, trials, overflows and Cube variants."""
    return run_with_one_seed(tmp_path_factory.mktemp("short_run"), ["bound", "rescale"], {})


@pytest.fixture(
    scope="session", params=["short_run", pytest.param("whole_run", marks=pytest.mark.slow)]
)
def any_run(request):
    """Each of the two runs, for a test of what is true of every run."""
    return request.getfixturevalue(request.param)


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
