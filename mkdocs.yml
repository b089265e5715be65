site_name: bayes_br
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [manual.css]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, {toc: {permalink: true}}]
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
  - Home: index.md
  - Data: [data.md, tables.md, sources.md, downloads.md]
  - Models: [models.md, margins.md, pymc.md, intervals.md, results.md]
  - Checks: [selection.md, max-stability.md, exploration.md, figures.md]
  - Running: [command-line.md, study.md, saved-format.md]
  - Evidence:
      - evidence/coverage.md
      - evidence/paper-studies.md
      - evidence/max-stability.md
      - speed.md
  - Background: [paper.md, spatialextremes.md, architecture.md]
  - api.md
