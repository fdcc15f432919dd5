"""The multipoles of many random arrays: one draw, the table that holds them, and the workers that fill it."""
