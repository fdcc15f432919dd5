title: ptapower
author: the ptapower developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", _build, build, venv, tests, lib]

execute:
  # ptabook.build runs the pages, several at a time, and knows when a run has gone stale.
  execute_notebooks: "off"

bibtex_bibfiles: [book/references/paper.bib, book/references/methods.bib]

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

html:
  use_multitoc_numbering: false

latex:
  # It would number the figures. A figure's number is the paper's, and stands in its caption.
  use_jupyterbook_latex: false

launch_buttons:
  binderhub_url: ""

sphinx:
  config:
    # Jupyter Book's own list, without Thebe, which the book does not use and which logs an error.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
      - sphinx-mathjax-offline
      - ptabook.build.extension
    language: en
    numfig: false
    bibtex_default_style: author_year
    bibtex_reference_style: author_year
    nb_custom_formats: {.md: [ptabook.build.extension.read, {}]}
    # Merging edits the notebook in place, which repeats lines in its download. A kept run has them merged.
    nb_merge_streams: false
    nb_render_markdown_format: myst
    nb_code_prompt_show: "Show the code"
    nb_code_prompt_hide: "Hide the code"
    # An example is copied without its prompts and outputs.
    copybutton_exclude: ".linenos, .gp, .go"
    default_role: py:obj
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_attr_annotations: false
    napoleon_use_ivar: true
    html_static_path: [book/_static]
    html_css_files: [book.css, explorer.css]
    html_js_files: [book.js, [explorer.js, {defer: defer}]]
    # Summaries are fetched, which fails from file://.
    html_show_search_summary: false
    html_context: {default_mode: auto}
    html_theme_options:
      # Otherwise the menu does not open on a phone, and the search box appears twice.
      navbar_persistent: []
      home_page_in_toc: true
      use_repository_button: false
