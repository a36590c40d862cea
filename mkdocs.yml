site_name: jaxecho
site_description: A differentiable JAX framework for Echinococcus transmission and its control
strict: true
use_directory_urls: false
extra_css: [site.css]
hooks: [.ci/manual.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3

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
            separate_signature: true
            members_order: source
            merge_init_into_class: false
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

markdown_extensions:
  - tables
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Start here:
      - What jaxecho is: index.md
      - Veterinarians: veterinarian.md
      - Modellers: modeller.md
      - Glossary: glossary.md
  - Guides:
      - The local page: page.md
      - Studies on the command line: tutorial.md
      - Records: records.md
      - People: people.md
      - Forecasts and updates: forecasts.md
      - Surveys: surveys.md
      - Models: models.md
      - Risk factors: risk_factors.md
      - Prevalence data: prevalence.md
      - Scenarios: scenarios.md
      - Control: control.md
      - Plans: plans.md
      - What to measure next: next_survey.md
      - Places: places.md
      - Extinction: extinction.md
      - Languages: languages.md
      - Hardware: hardware.md
  - For modellers:
      - The library: library.md
      - Optimisers: optimisers.md
      - NumPyro: bayesian.md
      - The posterior of the life cycle: posterior.md
      - Sensitivity studies: sensitivity.md
      - Quadrature: quadrature.md
      - Float32 and float64: precision.md
  - The mathematics:
      - Equations: equations.md
      - Methods: methods.md
      - Validation: validation.md
      - Published numbers: published.md
  - Reference:
      - Public interface: interface.md
      - Functions and classes: reference.md
      - Results: results.md
      - Benchmarks: benchmarks.md
      - Changes: CHANGELOG.md
      - Contributing: CONTRIBUTING.md
