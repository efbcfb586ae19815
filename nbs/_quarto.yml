project:
  type: website

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true

website:
  title: darkmapper_nb
  navbar:
    background: light
    search: true
  sidebar:
    style: floating
    collapse-level: 2
