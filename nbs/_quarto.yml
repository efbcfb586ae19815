project:
  type: website
  render: [index.ipynb, steps/*.ipynb, tutorials/*.ipynb, paper/*.ipynb, guide/*.md, api/**/*.ipynb, api/*.ipynb]
  resources: [STIXTwoMath-Regular.ttf]
  pre-render: python3 ../tools/prepare_site.py
  post-render: python3 ../tools/check_site.py

metadata-files: [nbdev.yml]
filters: [unbroken_flags.lua]

format:
  html:
    theme: [cosmo, styles.scss]
    css: fonts.css
    toc: true
    html-math-method: mathml

website:
  navbar:
    background: light
    search: true
  sidebar:
    style: floating
    collapse-level: 2
    contents:
      - index.ipynb
      - section: The paper, step by step
        contents: steps/*.ipynb
      - section: Tutorials
        contents: tutorials/*.ipynb
      - section: Guide
        contents:
          - guide/choosing.md
          - guide/model.md
          - guide/contaminants.md
          - guide/depth.md
          - guide/clusters.md
          - guide/spectra.md
          - guide/cosmology.md
      - section: Reference
        contents:
          - guide/conventions.md
          - guide/formats.md
          - guide/lists.md
          - guide/interface.md
          - guide/running.md
      - section: Measurements
        contents:
          - guide/accuracy.md
          - guide/performance.md
          - guide/paper.md
          - paper/simulation_table.ipynb
          - paper/joint_survey_maps.ipynb
          - paper/smoothing_rejection.ipynb
          - section: Studies
            contents:
              - paper/benchmark.ipynb
              - paper/calibration.ipynb
              - paper/clusters.ipynb
              - paper/bullet.ipynb
              - paper/tracers.ipynb
              - paper/depth.ipynb
              - paper/contaminants.ipynb
              - paper/spectra.ipynb
              - paper/cosmology.ipynb
              - paper/omissions.ipynb
              - paper/performance.ipynb
              - paper/releases.ipynb
              - paper/gallery.ipynb
      - section: The project
        contents:
          - guide/upgrading.md
          - guide/contributing.md
      - section: API
        contents:
          - api/00_package.ipynb
          - {section: Support, contents: api/support/*.ipynb}
          - {section: Geometry, contents: api/geometry/*.ipynb}
          - {section: Formats, contents: api/formats/*.ipynb}
          - {section: Data, contents: api/data/*.ipynb}
          - {section: Lensing, contents: api/lensing/*.ipynb}
          - {section: Catalogues, contents: api/catalogues/*.ipynb}
          - {section: Simulation, contents: api/simulation/*.ipynb}
          - {section: Model, contents: api/model/*.ipynb}
          - {section: Solvers, contents: api/solvers/*.ipynb}
          - {section: Contaminants, contents: api/contaminants/*.ipynb}
          - {section: Clusters, contents: api/clusters/*.ipynb}
          - {section: Components, contents: api/components/*.ipynb}
          - {section: Estimate, contents: api/estimate/*.ipynb}
          - {section: Sample, contents: api/sample/*.ipynb}
          - {section: UQ, contents: api/uq/*.ipynb}
          - {section: Statistics, contents: api/statistics/*.ipynb}
          - {section: Validate, contents: api/validate/*.ipynb}
          - {section: Cosmology, contents: api/cosmology/*.ipynb}
          - {section: Present, contents: api/present/*.ipynb}
          - {section: Results, contents: api/results/*.ipynb}
          - {section: Commands, contents: api/commands/*.ipynb}
