site_name: fastpoly
site_description: Conforming H(curl) and H(div) finite elements on any polygonal or polyhedral mesh
use_directory_urls: false # so that site/index.html can be read without a server

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - index.md
  - Tutorials:
      - flow.md
      - wells.md
      - electromagnetics.md
      - magnetics.md
      - errors.md
  - Guide:
      - command-line.md
      - meshes.md
      - choosing-cells.md
      - generators.md
      - refinement.md
      - formats.md
      - reservoirs.md
      - storing.md
      - pictures.md
      - spaces.md
      - second-order.md
      - forms.md
      - solvers.md
      - backend.md
      - kernels.md
      - distributed.md
  - Background:
      - mathematics.md
      - verification.md
      - performance.md
      - scale.md
      - limits.md
  - reference.md
  - Development:
      - development/architecture.md
      - development/elements.md
      - development/second-order.md
      - development/forms.md
      - development/paper.md
      - development/meshes.md
      - development/solvers.md
      - development/darcy.md
      - development/estimates.md
      - development/false-energy.md

validation:
  omitted_files: warn
  absolute_links: warn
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
          paths: [., kernels]
          options:
            docstring_style: google
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
