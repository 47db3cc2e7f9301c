"""OR-Tools behind array interfaces: network flows, and linear and integer programs."""
