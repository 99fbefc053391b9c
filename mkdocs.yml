# The manual as a searchable site. `make docs` builds it into site/, and fails on any broken link.
site_name: OpenSWEM
site_description: An open implementation of Singapore's wholesale electricity market
copyright: MIT licence. OpenSWEM is independent of Energy Market Company.
strict: true
use_directory_urls: false  # so that the site also opens from a folder, with no server
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

theme:
  name: material
  font: false  # The default fonts come from another host.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: teal}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal}

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            preload_modules: [openswem]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            line_length: 88

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - glossary.md
  - Simulate a market:
      - folders.md
      - fleets.md
      - scenarios.md
      - reports.md
      - stepping.md
      - pypsa.md
      - matpower.md
  - Ask why, and what if:
      - explanations.md
      - studies.md
      - market-power.md
  - Work in a browser:
      - console.md
      - build.md
      - game.md
  - Use EMC's files:
      - emc-data.md
      - bill.md
      - battery.md
      - backcast.md
      - calibrated-market.md
      - price-cap.md
  - Operate a market:
      - operations.md
      - monitoring.md
      - recovery.md
      - kafka.md
      - dagster.md
      - duckdb.md
  - Check the rules:
      - market.md
      - engine.md
      - solvers.md
      - storage.md
      - settlement.md
      - clauses.md
      - assumptions.md
  - Look something up:
      - reference/python.md
      - reference/tables.md
      - files.md
      - sql.md
      - events.md
      - reference/events.md
      - limits.md
      - performance.md
  - Change OpenSWEM:
      - architecture.md
      - contributing.md
      - Changelog: changelog.md
