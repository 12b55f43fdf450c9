site_name: mpjax
site_description: Accurate small-sample inference from a log-likelihood
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [tables.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            show_overloads: false
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "!^(count|index)$"]
nav:
  - Start:
      - index.md
      - ideas.md
      - comparison.md
  - Analyse:
      - tables.md
      - questions.md
      - groups.md
      - models.md
      - methods.md
      - statuses.md
  - Research:
      - research.md
      - studies.md
      - size-maps.md
      - learning.md
      - priors.md
      - long-studies.md
      - paper.md
      - benchmarks.md
  - Extend:
      - extending.md
      - architecture.md
  - Reference:
      - api.md
      - mathematics.md
      - formats.md
      - changelog.md
