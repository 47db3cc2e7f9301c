"""Other people's solvers behind array interfaces: flows, matchings, and integer programs."""
