"""What runs the pages and renders them. No page imports this.

`pages` runs their code, `extension` hands the runs to Sphinx, and `references` keeps their printed outputs
for nbval. The commands of run.py come in through `__main__`.
"""
