site_name: qspca
site_description: The groups of variables in a wide table, with a test of whether they are real

# The site must work from a folder on disk, with no server and no network.
use_directory_urls: false
theme:
  name: readthedocs
  custom_dir: docs/_site/theme
  highlightjs: false  # it would come from the network; Pygments colours the code instead
  navigation_depth: 2
extra_css: [css/qspca.css]
hooks: [docs/_site/hooks.py]
exclude_docs: /_site/
watch: [src, CHANGELOG.md, CONTRIBUTING.md]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: "#"}
  - pymdownx.highlight: {noclasses: true, pygments_style: default}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            extensions: [docs/_site/shared_entries.py]
            # The docstrings leave out a type where the signature has it.
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            show_labels: false
            merge_init_into_class: true
            separate_signature: true
            inherited_members: true
            members_order: source
            filters: ["!^_", "!^set_params$"]

nav:
  - Home: index.md
  - Tutorials:
      - A questionnaire: tutorial-questionnaire.md
      - A small RNA-seq study: tutorial-rnaseq.md
      - Single cells: tutorial-cells.md
      - Stock returns: tutorial-returns.md
      - A short list of variables: tutorial.md
      - Coming from other tools: coming-from.md
  - Guide:
      - Reading data: reading.md
      - Preprocessing: preprocessing.md
      - Sampling weights: weights.md
      - Rows that are not independent: dependent-rows.md
      - Finding all the groups: factors.md
      - What a factor means: meaning.md
      - Confirming groups: confirm.md
      - Keys and models: keys.md
      - How far to trust a component: trust.md
      - Working with a result: results.md
      - Scoring new rows: scoring.md
      - Large data: scale.md
  - Reference:
      - Glossary: glossary.md
      - The command line: command-line.md
      - Using qspca from Python: python.md
      - Using qspca from R: r.md
      - API reference: api.md
      - Notes: notes.md
      - File formats: file-formats.md
      - The model file: model-file.md
      - Changelog: CHANGELOG.md
  - Methods:
      - How SparsePCA works: how-it-works.md
      - Solvers: solvers.md
      - Baselines and simulated data: baselines.md
      - The paper's claims: paper.md
      - Performance: performance.md
      - References: references.md
  - For maintainers:
      - Contributing: CONTRIBUTING.md
      - Internals: internals.md
