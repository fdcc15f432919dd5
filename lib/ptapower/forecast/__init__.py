"""Forecasts for future arrays, and the choice of pulsars to add. The paper does not need this.

No step holds a matrix over pairs. A table or a summary gives each pulsar's information at a date
(`information`), which is split into independent channels (`channels`). Those give a Fisher kernel between
directions on the sky (`kernel`), and from it come the errors (`windows`), the chance of a detection
(`detection`) and the worth of one more pulsar (`gain`).
"""
