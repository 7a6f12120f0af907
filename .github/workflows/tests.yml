name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y sox libportaudio2
      - run: pip install -e ".[test]"
      - if: runner.os == 'Linux'
        run: pytest -n 2
      # Only the Linux runner has Chromium on its PATH.
      - if: runner.os != 'Linux'
        run: pytest -n 2 --ignore-glob="*test_browser*"

  lint-and-site:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: pip install -e ".[test,lint,docs]"
      - run: ruff check . && ruff format --check . && mypy
      - run: sphinx-build -W docs build/site
