site_name: fishery-mse
site_description: Management strategy evaluation for fisheries, with a real assessment in the loop
use_directory_urls: false # so that the pages also open from a folder; search needs a server
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false # the reader's own fonts, so that no page calls another host
  features: [content.code.copy, navigation.tabs, navigation.top, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/equations.py]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., operating_models, estimators, hcrs]
          # These suit the tables of study keys. The page of the API overrides some.
          options:
            members: false
            show_root_toc_entry: false
            show_bases: false
            show_source: false
            separate_signature: true
            show_signature: false
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }

nav:
  - Start:
      - index.md
      - concepts.md
      - glossary.md
  - Tutorials:
      - tutorials/first-rule.md
      - tutorials/rules-in-numbers.md
      - tutorials/own-stock.md
      - tutorials/own-model.md
  - How to:
      - Studies:
          - how-to/run-a-study.md
          - how-to/estimators.md
          - how-to/robustness.md
          - how-to/from-r.md
          - how-to/upgrading.md
      - Rules:
          - how-to/management.md
          - how-to/rules-with-data.md
          - how-to/forecasts.md
          - how-to/tuning.md
          - how-to/rebuilding.md
          - how-to/gear.md
          - how-to/advise.md
      - Stocks:
          - how-to/gmacs.md
          - how-to/ss3.md
          - how-to/ices.md
          - how-to/fitting.md
          - how-to/today.md
          - how-to/refpoints.md
      - Plugins:
          - how-to/plugins.md
          - how-to/external.md
          - how-to/recordable-code.md
      - Batch jobs:
          - how-to/batch.md
          - how-to/clusters.md
      - Results:
          - how-to/report.md
          - how-to/tables-and-figures.md
          - how-to/industry.md
          - how-to/read-results.md
          - how-to/monitor.md
  - Methods:
      - The stock:
          - methods/population.md
          - methods/uncertainty.md
      - Estimators:
          - methods/assessment.md
          - methods/production.md
          - methods/late-views.md
          - methods/autodiff.md
      - Reference points:
          - methods/tier3.md
          - methods/msy.md
          - methods/reference-points.md
          - methods/mating-ratios.md
          - methods/rebuilding.md
      - Imports:
          - methods/gmacs.md
          - methods/gmacs-idealised.md
          - methods/ss3.md
          - methods/ices.md
      - Results:
          - methods/standard-errors.md
          - methods/report.md
          - methods/industry.md
          - methods/monitoring.md
      - Case studies:
          - methods/tanner.md
          - methods/tanner-study.md
          - methods/tanner-robustness.md
          - methods/snow.md
          - methods/gulf.md
          - methods/bristol-bay.md
      - Evidence:
          - methods/validation.md
          - methods/speed.md
  - Reference:
      - Studies:
          - reference/commands.md
          - reference/study.md
          - reference/scenarios.md
          - reference/tables.md
          - reference/assess.md
          - reference/refpoints.md
          - reference/study-keys.md
      - Stocks:
          - reference/stock.md
          - reference/ages.md
          - reference/biomass-pool.md
      - Plugins:
          - reference/rules.md
          - reference/real-rules.md
          - reference/quantities.md
          - reference/estimators.md
          - reference/metrics.md
          - reference/built-ins.md
      - Stored work:
          - reference/run-folder.md
          - reference/stored-work.md
      - Python:
          - reference/api.md
          - reference/plugin-interfaces.md
          - reference/public-names.md
          - reference/architecture.md
