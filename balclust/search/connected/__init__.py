"""Districting: clusters that are each connected in a graph, and within their bounds.

Clusters are made connected first, at the expense of the bounds. Simulated annealing then trades
pieces across borders, in ways that keep both sides connected, and charges for broken bounds.
"""
