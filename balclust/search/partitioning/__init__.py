"""Clustering as set partitioning: choose k of all possible clusters, each row in one.

Where clusters have few rows, this model is far tighter than one that may split rows (Lorena and
Senne, "A column generation approach to capacitated p-median problems"). A possible cluster is a
*column*. A Lagrangian relaxation finds the promising ones, and small integer programs choose.
"""
