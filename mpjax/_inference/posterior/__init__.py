"""The marginal posterior of the interest, by integration.

`marginal.py` is the way in. It takes values of psi from `nodes.py`, integrates the density of
`conditional.py` at each, and joins the results by `curve.py`. `components.py` and `mixture.py` are
the extended posterior of a linear normal model, most of which is in closed form.
"""
