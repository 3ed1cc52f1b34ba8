site_name: streammlva
site_description: Separates live sensor feeds into what they share and what each sees alone
site_dir: build/site
strict: true
# The site is read from disk as well as from a server, and loads nothing from the network.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra:
  generator: false
extra_css: [site.css]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: [tools/_docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - clean-an-eeg.md
      - clean-a-slow-signal.md
      - watch-a-machine.md
      - find-a-fetus.md
      - close-a-loop.md
  - How-to:
      - your-recording.md
      - live-sensor.md
      - markers.md
      - lsl.md
      - view.md
      - python.md
      - presets.md
      - archives.md
      - daemon.md
  - Reference:
      - api.md
      - commands.md
      - events.md
      - files.md
      - outputs.md
      - fetal-ecg.md
      - clocks.md
      - wire-format.md
  - Method and measurements:
      - results.md
      - residual.md
      - method.md
      - accuracy.md
      - experiments.md
      - speed.md
      - architecture.md
