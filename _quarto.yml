# nbs/_quarto.yml links to this file, and the paths below are relative to nbs/.
project:
  type: website
  output-dir: _docs

# These hold for slides too. Browsers draw MathML themselves, so maths needs no network.
html-math-method: mathml
bibliography: references.bib
link-citations: true
filters: [offline.lua, download.lua, moved.lua]

format:
  html:
    theme: litera
    css: styles.css
    toc: true
    code-overflow: scroll
    grid:
      sidebar-width: 270px
      body-width: 860px
      margin-width: 200px

website:
  title: survcontrast
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 2
    contents:
      - index.ipynb
      - which_question.ipynb
      - coming_from_r.ipynb
      - section: "I. The paper (1–9)"
        contents:
          - 01_identification.ipynb
          - 02_bins.ipynb
          - 03_influence.ipynb
          - 04_learners.ipynb
          - 05_estimator.ipynb
          - 06_classes.ipynb
          - 07_flat_test.ipynb
          - 08_theory.ipynb
          - 09_amp.ipynb
      - section: "II. The size of an effect (10–14)"
        contents:
          - 10_estimands.ipynb
          - 11_curve.ipynb
          - 12_conditional.ipynb
          - 13_hazard_ratio.ipynb
          - 14_shifts.ipynb
      - section: "III. Real designs (15–21)"
        contents:
          - 15_analysis.ipynb
          - 16_design.ipynb
          - 17_cohorts.ipynb
          - 18_changing.ipynb
          - 19_missing.ipynb
          - 20_diagnostics.ipynb
          - 21_worked_study.ipynb
      - section: "IV. Planning (22–23)"
        contents:
          - 22_simulation.ipynb
          - 23_power.ipynb
      - section: Teach it
        contents:
          - teaching/for_lecturers.ipynb
          - teaching/lecture_1.ipynb
          - teaching/lecture_2.ipynb
          - teaching/lab.ipynb
          - teaching/lab_key.ipynb
      - section: Look it up
        contents: "reference/*"
      - section: Measurements
        contents: "measurements/*.ipynb"
      # It lists nbs/source/. With those pages in the sidebar, the build takes twice as long.
      - code.qmd
