site_name: kmjax
site_description: Langevin equations from noisy time series, on JAX
strict: true
use_directory_urls: false  # so that the built site also opens from a folder
exclude_docs: site/
hooks: [docs/site/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
  palette:
    primary: blue grey

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]

nav:
  - Start:
      - index.md
      - guide.md
      - examples.md
  - Fitting:
      - data.md
      - instrument.md
      - bases.md
      - likelihood.md
      - equations.md
      - inertia.md
      - populations.md
      - combinations.md
      - warnings.md
      - results.md
      - advanced.md
  - Simulating:
      - simulation.md
      - ensembles.md
      - gpu.md
  - Notebooks:
      - notebooks/1_first_fit.md
      - notebooks/2_the_paper.md
      - notebooks/3_ensemble.md
      - notebooks/4_real_data.md
  - How it works:
      - method.md
      - accuracy.md
      - speed.md
  - Reference:
      - api.md
      - reference.md
      - commands.md
      - formats.md
  - The project:
      - citing.md
      - contributing.md
      - architecture.md
