title: Two species on a crowded lattice
author: the sepmix developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, build, "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/reference/references.bib]

execute:
  timeout: 1200
  raise_on_error: true
  show_tb: true

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

latex:
  latex_engine: xelatex
  use_jupyterbook_latex: false # it changes pages as they are read, so the notebooks would run again
  latex_documents: { targetname: sepmix.tex, title: Two species on a crowded lattice }

sphinx:
  local_extensions: { sepmix_book: book/_tools }
  config:
    # Jupyter Book's defaults less sphinx_thebe, whose script loads twice and raises an error.
    extensions:
      - jupyter_book
      - myst_nb
      - sepmix_book
      - sepmix_latex
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.autosummary
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
    html_theme_options:
      navbar_persistent: [] # the sidebar already has a search field
      home_page_in_toc: true
      search_bar_text: Search this book
    html_context: { default_mode: auto }
    nb_eval_name_regex: ".*" # allow expressions, not only names
    nb_execution_mode: inline # runs every notebook, and lets the prose evaluate its numbers
    nb_output_stderr: error
    nb_ipywidgets_js: {} # widgets need a kernel; the HTML has sliders of its own
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    html_static_path: [book/_static]
    html_css_files: [sepmix.css]
    html_js_files: [sepmix.js]
    html_scaled_image_link: false
    html_domain_indices: false
    html_show_copyright: false
    autodoc_typehints: none
    autodoc_member_order: bysource
    autosummary_generate: false
    napoleon_use_ivar: true
    napoleon_attr_annotations: false
    bibtex_default_style: plain
    language: en
    # The PDF. Its design is in book/_tools/sepmix.sty.
    nb_mime_priority_overrides: [[latex, text/html, 45]] # for tables; a picture comes first
    latex_additional_files: [book/_tools/sepmix.sty]
    latex_toplevel_sectioning: chapter
    latex_table_style: [booktabs]
    latex_domain_indices: false
    latex_use_xindy: false
    latex_elements:
      papersize: a4paper
      pointsize: 11pt
      extraclassoptions: oneside,openany
      passoptionstopackages: \PassOptionsToPackage{no-math}{fontspec}
      babel: \usepackage{babel}
      fontpkg: ""
      fncychap: ""
      fvset: \fvset{fontsize=\footnotesize}
      sphinxsetup: hmargin=26mm, vmargin=28mm
      preamble: \usepackage{sepmix}
      makeindex: ""
      printindex: ""
