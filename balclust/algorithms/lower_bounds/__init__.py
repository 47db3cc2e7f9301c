"""Lower bounds on the cost of every clustering, and the factors that follow from them."""
