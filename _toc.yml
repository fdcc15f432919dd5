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
        sections:
          - file: book/paper/arrays/uniform-34
            title: uniform-34
          - file: book/paper/arrays/uniform-20
            title: uniform-20
          - file: book/paper/arrays/clustered-20
            title: clustered-20
          - file: book/paper/arrays/fibonacci-20
            title: fibonacci-20
          - file: book/paper/arrays/uniform-40
            title: uniform-40
      - file: book/paper/summary
      - file: book/paper/statistics
      - file: book/paper/dense
      - file: book/paper/condition
      - file: book/paper/differences
  - caption: Beyond the paper
    chapters:
      - file: book/beyond/explorer
        title: The explorer
      - file: book/beyond/real-arrays
        title: Real arrays
      - file: book/beyond/ensembles
      - file: book/beyond/noise
        title: Noise
      - file: book/beyond/optimal
        title: The optimal estimator
      - file: book/beyond/calibration
        title: Errors and limits, tested
  - caption: Guide
    chapters:
      - file: book/guide/running
        title: Building and rerunning
      - file: book/guide/own-array
        title: Your own array
      - file: book/guide/own-spectrum
        title: Your own data
      - file: book/guide/commands
        title: Commands
      - file: book/guide/files
        title: Files
      - file: book/guide/limits
        title: Limits
      - file: book/guide/glossary
        title: Glossary
      - file: book/guide/conventions
        title: Conventions
      - file: book/guide/equations
        title: From equation to function
      - file: book/guide/exact-response
        title: The exact response
      - file: book/guide/performance
        title: Performance
      - file: book/guide/api
        title: API reference
      - file: book/guide/contributing
        title: Contributing
      - file: book/guide/build
        title: This build
