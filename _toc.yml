format: jb-book
root: book/index
parts:
  - caption: The paper
    chapters:
      - file: book/paper/introduction
      - file: book/paper/preliminaries
      - file: book/paper/modes
      - file: book/paper/demonstrations
      - file: book/paper/configurations
      - file: book/paper/summary
      - file: book/paper/statistics
      - file: book/paper/dense
      - file: book/paper/condition
      - file: book/paper/differences
      - file: book/guide/equations
  - caption: Beyond the paper
    chapters:
      - file: book/beyond/regularization
      - file: book/beyond/explorer
      - file: book/beyond/real-arrays
      - file: book/beyond/noise
      - file: book/beyond/likelihood
      - file: book/beyond/binary
      - file: book/beyond/calibration
      - file: book/beyond/nanograv
      - file: book/beyond/forecast
  - caption: Guide
    chapters:
      - file: book/guide/running
      - file: book/guide/own-array
      - file: book/guide/own-residuals
      - file: book/guide/own-spectrum
      - file: book/guide/commands
        sections:
          - file: book/guide/correlate
          - file: book/guide/search
          - file: book/guide/spectrum
          - file: book/guide/map
          - file: book/guide/forecast
          - file: book/guide/report
      - file: book/guide/files
      - file: book/guide/noise-models
      - file: book/guide/limits
      - file: book/guide/conventions
      - file: book/guide/exact-response
      - file: book/guide/performance
      - file: book/guide/contributing
  - caption: Reference
    chapters:
      - file: book/guide/glossary
      - file: book/guide/api
      - file: book/changelog
      - file: book/references
      - file: book/guide/build
  - caption: The five papermill runs
    chapters:
      - file: book/paper/arrays/uniform-34
      - file: book/paper/arrays/uniform-20
      - file: book/paper/arrays/clustered-20
      - file: book/paper/arrays/fibonacci-20
      - file: book/paper/arrays/uniform-40
