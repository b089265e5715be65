site_name: bayes_br
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.tabs, content.code.copy]
extra_css: [manual.css]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
hooks: [tools/manual/hooks.py]
markdown_extensions:
  - attr_list
  - tables
  - pymdownx.arithmatex: {generic: true}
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
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 96
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true
nav:
  - Start: [index.md, first-analysis.md, changelog.md]
  - Ideas:
      - ideas/maxima.md
      - ideas/dependence.md
      - ideas/calibration.md
      - ideas/wider-or-stronger.md
      - ideas/glossary.md
  - How to:
      - how-to/data.md
      - how-to/tables.md
      - how-to/sources.md
      - how-to/downloads.md
      - how-to/exploration.md
      - how-to/margins.md
      - how-to/models.md
      - how-to/intervals.md
      - how-to/findings.md
      - how-to/results.md
      - how-to/risk.md
      - how-to/losses.md
      - how-to/single-events.md
      - how-to/event-sets.md
      - how-to/backtest.md
      - how-to/selection.md
      - how-to/max-stability.md
      - how-to/pymc.md
      - how-to/figures.md
      - how-to/command-line.md
      - how-to/study.md
      - how-to/new-family.md
  - Notebooks:
      - notebooks/01-first-model.md
      - notebooks/02-gev-margins.md
      - notebooks/03-your-own-pymc-model.md
      - notebooks/04-posterior-and-bootstrap.md
      - notebooks/05-choosing-a-model.md
      - notebooks/06-rain-gauges.md
      - notebooks/07-heat-risk.md
      - notebooks/08-regions-together.md
      - notebooks/09-windstorm-losses.md
      - notebooks/10-el-nino-outlook.md
      - notebooks/11-same-storm.md
  - Gallery: gallery/index.md
  - Evidence:
      - evidence/coverage.md
      - evidence/families.md
      - evidence/margins.md
      - evidence/risk.md
      - evidence/single-events.md
      - evidence/paper-studies.md
      - evidence/max-stability.md
      - evidence/speed.md
  - Reference:
      - reference/api.md
      - reference/data.md
      - reference/margins.md
      - reference/models.md
      - reference/calibration.md
      - reference/pymc.md
      - reference/risk.md
      - reference/single-events.md
      - reference/selection.md
      - reference/max-stability.md
      - reference/exploration.md
      - reference/saved-format.md
      - reference/paper.md
      - reference/spatialextremes.md
      - reference/architecture.md
      - contributing.md
