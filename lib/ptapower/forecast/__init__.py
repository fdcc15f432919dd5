"""Forecasts for future arrays, and the choice of pulsars to add. The paper does not need this.

No step holds a matrix of pairs by pairs. A table (`plan`) or a summary gives each pulsar's information at a
date (`timing`, `campaign`), and so each pair's (`pairs`). That gives a Fisher kernel between directions on
the sky (`kernel`). From it come the `errors`, and the `choice` of new pulsars.
Simulations of the `flat_level` give the cost of fitting the noise, and the chance of a detection.
"""
