site_name: nbiv
site_description: Average treatment effects with non-binary instruments
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
not_in_nav: recorded/*
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "!^(checks|facts|layouts|spelled|stretches)$"]
            inherited_members: [summary, to_dict, to_frame, warnings, findings, fit, predict]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/insurance.md
      - tutorials/genetic-survival.md
  - How-to guides:
      - how-to/read-data.md
      - how-to/rebuild-2sls.md
      - how-to/groups.md
      - how-to/dose.md
      - how-to/survival.md
      - how-to/explain-the-gap.md
      - how-to/check-the-instrument.md
      - how-to/polygenic-score.md
      - how-to/for-whom.md
      - how-to/whose-effect.md
      - how-to/distributions.md
      - how-to/scan.md
      - how-to/report.md
      - how-to/table.md
      - how-to/r.md
      - how-to/paper-tables.md
      - how-to/lung-cancer.md
      - how-to/learners.md
      - how-to/simulate.md
  - Explanation:
      - explanation/what-is-estimated.md
      - explanation/assumptions.md
      - explanation/choosing.md
      - explanation/how-it-works.md
      - explanation/paper.md
  - Reference:
      - warnings.md
      - reference/summary.md
      - reference/formulas.md
      - reference/defaults.md
      - reference/commands.md
      - reference/input.md
      - reference/genetics.md
      - reference/store.md
      - reference/api.md
      - reference/results.md
  - CHANGELOG.md
  - contributing.md
