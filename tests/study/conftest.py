import pytest


@pytest.fixture(scope="session")
def _drawn():
    return {}


@pytest.fixture(scope="session")
def whole_run(tmp_path_factory, _drawn):
    """The folder and the report of every experiment at its default sizes, but with one seed."""
    from sgemmcube.study import lab, reproduction
    from sgemmcube.study.report import figures

    def draw_and_keep(result, draw=figures.draw):
        return _drawn.setdefault(result.experiment.name, draw(result))

    folder = tmp_path_factory.mktemp("whole_run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lab, "REPETITIONS", 1)
        patch.setattr(figures, "draw", draw_and_keep)
        everything = reproduction.plan(None)
        *_, report = reproduction.run(folder, everything, full=False, seed=0, executor=None)
    return folder, report


@pytest.fixture(scope="session")
def tables(whole_run):
    return {result.experiment.name: result.table for result in whole_run[1].results}


@pytest.fixture(scope="session")
def figures(whole_run, _drawn):
    return _drawn
