"""Opens the block before the program starts, and hides from it how that came about."""

import importlib
import importlib.util
import os
import sys
import traceback


def _start() -> None:
    # Processes that the program starts must not inherit any of this.
    folder = os.path.dirname(__file__)
    settings = os.environ.pop("SGEMMCUBE_RUN")
    _, had_path, path = os.environ.pop("PYTHONPATH").partition(os.pathsep)
    if had_path:
        os.environ["PYTHONPATH"] = path
    sys.path.remove(folder)
    _import_hidden_sitecustomize()

    # The package may not be installed, as when it was run from its clone by `python -m`.
    sys.path.insert(0, os.path.dirname(os.path.dirname(os.path.dirname(folder))))
    importlib.import_module("sgemmcube")
    del sys.path[0]
    importlib.import_module("sgemmcube.cli.startup.block").open_block(settings)


def _import_hidden_sitecustomize() -> None:
    """Import the module of this name that Python would have found without us."""
    this = sys.modules.pop(__name__)
    try:
        if importlib.util.find_spec(__name__):
            importlib.import_module(__name__)
    except Exception:  # which Python, too, would print and survive
        traceback.print_exc()
    sys.modules.setdefault(__name__, this)


if __name__ == "sitecustomize":
    # The statuses are those of `cli.output`, which may be the very import that failed.
    try:
        _start()
    except KeyboardInterrupt:
        os._exit(130)
    except BaseException:  # Python would carry on, and run the program natively
        traceback.print_exc()
        os._exit(2)
