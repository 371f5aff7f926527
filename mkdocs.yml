site_name: gridsteer
site_description: Steer a power grid to a desired dispatch, with a proof
strict: true
use_directory_urls: false # so that the site also opens from disk
exclude_docs: tools/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: mkdocs
  highlightjs: false # it would be fetched from elsewhere
  navigation_depth: 3
nav:
  - Quick start: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/market.md
      - guides/feeder.md
      - guides/n-1.md
      - guides/congestion.md
      - guides/controller.md
      - guides/simulator.md
      - guides/mismatch.md
      - guides/grid2op.md
      - guides/stress.md
  - Reference:
      - What is claimed:
          - reference/statuses.md
          - reference/glossary.md
          - reference/plant.md
          - reference/uncertainty.md
          - reference/errors.md
          - reference/security.md
      - Input:
          - reference/scenarios.md
          - reference/cases.md
          - reference/tables.md
          - reference/market.md
          - reference/feeder.md
      - Commands:
          - reference/running.md
          - reference/planning.md
          - reference/stress.md
          - reference/answers.md
          - reference/comparing.md
          - reference/audit.md
          - reference/outputs.md
      - Operating:
          - reference/console.md
          - reference/operator.md
      - Programming:
          - reference/python.md
          - reference/api.md
          - reference/controllers.md
          - reference/protocol.md
      - Inside:
          - reference/method.md
          - reference/paper.md
          - reference/simulator.md
  - The project:
      - performance.md
      - development.md
