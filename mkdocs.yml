# The manual as a web site. `make docs` builds it into build/site.
site_name: windcore
site_description: Joint probabilistic wind power forecasts for farms, their totals and new sites
site_dir: build/site
use_directory_urls: false

# Any warning fails the build: a dead link or anchor, or a page that is missing from `nav`.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The hook adds README.md, and the other files that pages link to, under repository/.
hooks: [docs/hooks.py]
not_in_nav: /repository/
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Getting started:
      - production.md
      - tutorial.md
      - trading.md
      - glossary.md
  - Your data:
      - input.md
      - weather-files.md
      - operations.md
      - schedules.md
  - Forecasting:
      - weather.md
      - updating.md
      - evaluation.md
      - scores.md
  - In production:
      - service.md
      - http.md
      - embedding.md
  - Models:
      - default-model.md
      - models.md
      - r-inla.md
  - Measurements:
      - accuracy.md
      - speed.md
      - data.md
  - Reference:
      - reference.md
      - commands.md
      - Python API:
          - api/data.md
          - api/fit.md
          - api/forecast.md
          - api/model.md
          - api/evaluation.md
          - api/scores.md
          - api/plots.md
          - api/live.md
          - api/errors.md
  - For contributors:
      - architecture.md
      - format.md

theme:
  name: material
  font: false  # Use the reader's own fonts, so that the site loads nothing from the network.
  icon:
    logo: material/wind-turbine
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
extra_css: [style.css]
extra_javascript: [search.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Make the same anchors as GitHub does, so that a link works in the repository too.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search:
      # Split at dots and brackets too, so that "refit" finds `Fit.refit()`.
      separator: '[\s\-,:=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false  # Read the source, and never import it.
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
            line_length: 80
