name: tox
on: [push, pull_request, workflow_dispatch]
permissions:
  contents: read

env:
  QUATREG_REQUIRE_KERNELS: 1

jobs:
  cpu:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        env: [py311, oldest, strict, torch, cupy, jax, no-kernels, sanitize, packaging, lint, types, docs]
        python: ["3.11"]
        include:
          - { env: py312, python: "3.12" }
          - { env: py313, python: "3.13" }
          - { env: py314, python: "3.14" }
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: pip install tox
      - run: tox -e ${{ matrix.env }}

  gpu:
    # Set the repository variable GPU_RUNNER once there is a runner. Pull requests never reach it.
    if: vars.GPU_RUNNER && github.event_name != 'pull_request'
    runs-on: [self-hosted, gpu]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: pip install tox
      - run: tox -e gpu
