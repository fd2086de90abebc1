# nbs/_quarto.yml links to this file, and the paths below are relative to nbs/.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: litera
    css: styles.css
    toc: true
    code-overflow: scroll

website:
  title: survcontrast
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 2
    contents:
      - index.ipynb
      - section: Learn the method
        contents:
          - 01_identification.ipynb
          - 02_contrasts.ipynb
          - 03_influence.ipynb
          - 04_estimands.ipynb
          - 05_learners.ipynb
          - 06_designs.ipynb
          - 07_estimator.ipynb
          - 08_classes.ipynb
          - 09_test.ipynb
          - 10_curve.ipynb
          - 11_diagnostics.ipynb
      - section: Use it
        contents:
          - 12_analysis.ipynb
          - 13_scenarios.ipynb
          - 14_amp.ipynb
          - 15_simulation.ipynb
          - 16_power.ipynb
      - section: Look it up
        contents: "reference/*"
      - section: The rest of the code
        contents:
          - section: Learners
            contents: "learners/*"
          - section: Classes
            contents: "classes/*"
          - section: Plumbing
            contents: "plumbing/*"
