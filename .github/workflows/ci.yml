# Checked against its schema by `make lint`, but not yet run on GitHub.
name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      # As root, the script installs the Debian packages that some tests need.
      - run: sudo --preserve-env env "PATH=$PATH" bash .ci/run
