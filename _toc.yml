format: jb-book
root: book/index
parts:
  - caption: Before you start
    chapters:
      - file: book/00-introduction
      - file: book/course
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/01-model
      - file: book/02-mean-field
      - file: book/03-matched-asymptotics
      - file: book/04-alpha
      - file: book/05-self-diffusion
      - file: book/06-collective
  - caption: Its appendices, computed
    numbered: 1
    chapters:
      - file: book/07-two-particles
      - file: book/08-variational
      - file: book/09-second-order
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/10-accurate-self-diffusion
      - file: book/11-mobility
      - file: book/12-which-closure
      - file: book/13-explore
      - file: book/14-own-problem
  - caption: Applications beyond the paper
    numbered: 1
    chapters:
      - file: book/15-membrane
      - file: book/16-active
      - file: book/17-noise
      - file: book/18-fitting
      - file: book/19-invasion
  - caption: In closing
    numbered: 1
    chapters:
      - file: book/20-discussion
  - caption: Reference
    chapters:
      - file: book/solutions
      - file: book/reference/paper-map
      - file: book/reference/notation
      - file: book/reference/notes
      - file: book/reference/install
      - file: book/reference/inputs
      - file: book/reference/long-runs
      - file: book/reference/upgrading
      - file: book/reference/methods
      - file: book/reference/performance
      - file: book/reference/api
      - file: book/reference/bibliography
