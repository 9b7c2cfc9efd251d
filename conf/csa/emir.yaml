# The loosest terms that Commission Delegated Regulation (EU) 2016/2251 allows for uncleared trades, in euros.
kind: bilateral
threshold: 0  # Article 10: variation margin covers the whole value
remargin_days: 1  # Article 9
mta: 500000  # Article 25
mpor_days: 10  # Article 15
initial_margin: dynamic  # Article 15: one-tailed 99%, over at least 10 days
im_level: 0.99
im_days: 10
im_threshold: 50000000  # Article 29
