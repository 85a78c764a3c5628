site_name: bayesepi
site_description: Bayesian fitting of metapopulation epidemic models, coupled by commuting
strict: true
use_directory_urls: false  # So that the pages also open from a disk.
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]
watch: [README.md, CONTRIBUTING.md, bayesepi, examples]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Web fonts would load from another host.
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_bases: false
            show_labels: false
            show_source: false

nav:
  - Home: README.md
  - Tutorials:
      - A first fit: tutorials/first-fit.md
      - tutorials/this-week.md
      - tutorials/signals.md
      - tutorials/variants.md
      - tutorials/forecasts.md
      - tutorials/hub.md
      - tutorials/outbreak.md
      - tutorials/commuting.md
      - tutorials/own-model.md
      - tutorials/composing.md
  - Guides:
      - guides/files.md
      - guides/line-lists.md
      - guides/signals.md
      - guides/variants.md
      - guides/diseases.md
      - guides/late-reports.md
      - guides/suspect-reports.md
      - guides/diagnostics.md
      - guides/checking.md
      - guides/forecasts.md
      - guides/every-week.md
      - guides/hubs.md
      - guides/commuting.md
      - guides/travel.md
      - guides/interventions.md
      - guides/parameters.md
      - guides/point-estimates.md
      - guides/simulation.md
      - guides/analysis.md
      - guides/lattice.md
      - guides/writing-a-part.md
      - guides/numpyro.md
      - guides/clusters.md
      - guides/coming-from.md
  - Model:
      - model/definition.md
      - model/glossary.md
      - model/bibliography.md
  - Evidence:
      - evidence/accuracy.md
      - evidence/signals.md
      - evidence/variants.md
      - evidence/performance.md
      - evidence/germany.md
      - evidence/papers.md
      - evidence/studies.md
  - Reference:
      - reference/python.md
      - reference/results.md
      - reference/commands.md
      - reference/study-file.md
      - reference/catalogue.md
      - reference/runs.md
      - reference/report.md
      - reference/examples.md
      - data/README.md
  - Development:
      - CONTRIBUTING.md
      - architecture.md
