title: Two species on a crowded lattice
author: the sepmix developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, _build, build, "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/reference/references.bib]

execute:
  timeout: 1200
  raise_on_error: true
  show_tb: true

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

launch_buttons:
  notebook_interface: jupyterlab

sphinx:
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
  config:
    nb_execution_mode: inline # runs every notebook, and lets the prose evaluate its numbers
    nb_output_stderr: error
    nb_ipywidgets_js: {} # widgets need a kernel; the HTML shows a still instead
    nb_merge_streams: true
    html_static_path: [book/_static]
    html_css_files: [sepmix.css]
    html_show_copyright: false
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    bibtex_default_style: plain
    language: en
