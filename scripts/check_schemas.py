"""Hold the configuration files that nothing here runs to their published schemas."""

import json
import subprocess
import sys
import tomllib
from importlib.resources import files
from pathlib import Path

import jsonschema

for schema, path in [
    ("github-workflows", ".github/workflows/ci.yml"),
    ("citation-file-format", "CITATION.cff"),
]:
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}"]
    subprocess.run([*command, path], check=True)

jsonschema.validate(
    tomllib.loads(Path("pyproject.toml").read_text())["tool"]["cibuildwheel"],
    json.loads(files("cibuildwheel").joinpath("resources/cibuildwheel.schema.json").read_text()),
)
