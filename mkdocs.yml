site_name: torchsubband
site_description: Learnable filter banks and wavelet transforms for PyTorch that always invert
site_dir: out/site
strict: true
use_directory_urls: false

nav:
  - Home: index.md
  - Tutorials:
      - Put a layer in a network: tutorials/layer.md
      - Design a bank and look at it: tutorials/design.md
      - Train a bank and share it: tutorials/train.md
  - How-to guides:
      - Choose a transform and a bank: choosing.md
      - Use it in a network: networks.md
      - Design a bank: design.md
      - Train on your data: training.md
      - Draw banks and subbands: plots.md
      - Process signals and audio: audio.md
      - Denoise: denoising.md
      - Compress images: compression.md
      - Filter video by velocity: velocity.md
      - Run on a GPU: gpu.md
      - Switch from another library: migration.md
  - Explanation:
      - How filter banks work: concepts.md
      - Families of banks: families.md
      - Transforms and borders: transforms.md
      - Frames and pyramids: frames.md
      - What learning gains: learned.md
      - Classical designs: classical.md
      - Papers: papers.md
      - Performance: performance.md
      - Architecture: architecture.md
  - Reference:
      - Conventions: conventions.md
      - Pretrained banks: zoo.md
      - Command line: cli.md
      - Files and limits: formats.md
      - API:
          - Overview: reference/index.md
          - Banks: reference/banks.md
          - Transforms: reference/transforms.md
          - Loading and running: reference/loading.md
          - nn: reference/nn.md
          - functional: reference/functional.md
          - design: reference/design.md
          - losses: reference/losses.md
          - metrics: reference/metrics.md
          - plot: reference/plot.md
          - apps: reference/apps.md
          - compat: reference/compat.md
          - torchsubband_training: reference/training.md
      - Contributing: CONTRIBUTING.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site fetches nothing from other hosts.
  icon:
    logo: material/sine-wave
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Switch to dark colours }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Switch to light colours }

extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md, torchsubband, training]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search:
      # Also split at dots and underscores, so that a part of a name finds it.
      separator: '[\s\-,:!=\[\]()"`/_]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/docstrings.py]
            docstring_section_style: list
            # A docstring explains only the arguments that need it, and may name several at once.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            filters: ["!^_", "!^extra_repr$"]
            inherited_members: true
            line_length: 72
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
