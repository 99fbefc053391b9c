# UNTRIED: this workflow has never run on a hosted service. It only calls .ci/run, which has.
# The tests that need reference data skip here, because that data is not in the repository.
name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm  # .ci/run installs Debian 12's packages.
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
