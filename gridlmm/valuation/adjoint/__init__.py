"""All of a closed-form book's rate deltas and vegas from one sweep back through time.

The method is that of Giles and Glasserman, "Smoking Adjoints: Fast Monte Carlo Greeks". Some sum over the days has a
derivative by each day's value, flow and log discount factor: its seeds. The sweep turns those into its derivative by
today's curve and by the loadings, for the very steps that the paths take.
"""
