# For Zensical, which reads the format of MkDocs.
site_name: gym-mctsvar
site_description: Planning with error bars, for Gymnasium environments
use_directory_urls: false

theme:
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Home: index.md
  - Tutorials:
      - Getting started: getting-started.md
      - From sales to this week's orders: sales-tutorial.md
      - Wrap your simulator: simulator-tutorial.md
      - Beat a scheduling rule: scheduling-tutorial.md
      - From your own rule to a tuned one: rules-tutorial.md
      - Run a kidney exchange: kidney-tutorial.md
  - How-to guides:
      - Plan on your own environment: your-own-environment.md
      - Compile a simulator: compiled-simulators.md
      - My plans are poor: poor-plans.md
      - Plan for many like things: entities.md
      - Choose and tune, with risk and constraints: choosing.md
      - Order for a store: stores.md
      - Give a history or a forecast: sales-history.md
      - Compare with rules and learners: compare.md
      - Run long experiments: long-runs.md
      - Add a learner: add-a-learner.md
      - Add a rule: add-a-rule.md
      - Add a statistic: add-a-statistic.md
  - Explanation:
      - The algorithm: algorithm.md
      - Error bars: error-bars.md
      - The estimators: statistics.md
      - Architecture: architecture.md
      - From environment to simulator: adapter.md
  - Reference:
      - The agent: agent.md
      - Built-in problems: environments.md
      - API reference: reference.md
      - Glossary: glossary.md
      - Benchmarks: results.md
      - The paper's study: reproduce.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
