"""How results are shown: in a terminal, in a notebook, as charts and as the report."""
