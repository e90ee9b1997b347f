"""Derivatives of a model that is written once, as arithmetic on short vectors.

`expression` records the arithmetic on a `tape`, year by year. `program` lays that out as tables, and the kernels of
`sweeps` run those: forward for values, backward for the gradient, and forward again for the Jacobian.
"""
