title: ptapower
author: the ptapower developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", _build, build, venv, tests, lib]

execute:
  # Numbers in the prose need a live kernel, and a cache would show stale ones after lib/ changes.
  execute_notebooks: inline
  timeout: 900
  # papermill has run these already.
  exclude_patterns: ["book/paper/arrays/*"]

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

html:
  use_multitoc_numbering: false

launch_buttons:
  binderhub_url: ""

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx-mathjax-offline, ptabook.extension]
  config:
    language: en
    nb_eval_name_regex: ".+"
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    # Merging edits the notebook in place, which repeats lines in its download. book.css joins them instead.
    nb_merge_streams: false
    nb_render_markdown_format: myst
    nb_code_prompt_show: "Show the code"
    nb_code_prompt_hide: "Hide the code"
    default_role: py:obj
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_use_ivar: true
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      # Otherwise the menu does not open on a phone, and the search box appears twice.
      navbar_persistent: []
      home_page_in_toc: true
      use_repository_button: false
