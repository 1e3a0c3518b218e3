site_name: nbiv
site_description: Average treatment effects with non-binary instruments
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  signatures.py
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
            extensions: [docs/signatures.py]
            filters: ["!^_", "!^(checks|facts|layouts|stretches)$"]
            inherited_members: [summary, to_dict, warnings, findings, fit, predict]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - linear.md
      - replications.md
      - inference.md
      - varying.md
      - estimator.md
      - designs.md
      - outcomes.md
      - validity.md
      - r.md
  - Look up:
      - warnings.md
      - methods.md
      - learners.md
      - commands.md
      - input.md
      - report.md
      - api.md
  - Genetics:
      - genetics.md
      - lung-cancer.md
  - Evidence:
      - simulation.md
      - results.md
  - contributing.md
