project:
  output-dir: _docs

website:
  title: "darkmapper_nb"
  site-url: "/"
  description: "Bayesian weak-lensing mass maps, from one cluster to the whole sky, with checked uncertainties"
  repo-branch: main
  repo-url: "https://example.org/darkmapper_nb"

format-links:
  - html
  - format: commonmark
    text: Markdown
