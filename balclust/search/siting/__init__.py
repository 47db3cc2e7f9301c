"""The capacitated p-median problem on a set of sites: which k to open.

A Lagrangian relaxation suggests a first set. Windows of a few neighbouring clusters are then
searched by swaps, each on a small table, so that the work for a cluster does not grow with k.
"""
