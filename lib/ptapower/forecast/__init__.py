"""Forecasts for future arrays, and the choice of pulsars to add. The paper does not need this.

No step holds a matrix of pairs by pairs. A table (`plan`) or a summary gives each pulsar's information at a
date (`information`). That gives a Fisher kernel between directions on the sky (`kernel`), and from it come
the errors and the chance of a detection (`errors`).
"""
