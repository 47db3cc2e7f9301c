"""The differential tester: random jobs, each checked against an oracle of its own.

`jobs.py` draws a job from a seed, `rules.py` says what the manual promises for it, `oracle.py`
solves it, and `verdict.py` compares. Only `verdict.py` calls the product.
"""
