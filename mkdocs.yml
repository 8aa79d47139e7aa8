site_name: Fillpoint
site_description: Reorder levels that meet an aggregate fill rate with the least stock
strict: true
# Links then work in the folder as well as on a server.
use_directory_urls: false
exclude_docs: |
  /samples/
theme:
  name: material
  # Fonts would be fetched from another host.
  font: false
  palette:
    primary: teal
  features:
    - content.code.copy
    - navigation.sections
    - navigation.footer
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start here: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - guides/week.md
      - guides/erp.md
      - guides/depot.md
      - guides/promotion.md
      - guides/holiday.md
      - guides/fresh-food.md
      - guides/purchase-orders.md
      - guides/questions.md
      - guides/schedule.md
      - guides/rollout.md
      - guides/cluster.md
      - guides/troubleshooting.md
  - Explanations:
      - explanations/idea.md
      - explanations/forecast.md
      - explanations/lost-sales.md
      - explanations/promise.md
      - explanations/model.md
      - explanations/depots.md
      - explanations/suppliers.md
      - explanations/shelf-life.md
      - explanations/architecture.md
  - Reference:
      - reference/glossary.md
      - reference/inputs.md
      - reference/files.md
      - reference/calendar.md
      - reference/settings.md
      - reference/python.md
      - reference/outputs.md
      - reference/runs.md
      - reference/orders.md
      - reference/export.md
      - reference/methods.md
      - reference/benchmarks.md
      - reference/sources.md
