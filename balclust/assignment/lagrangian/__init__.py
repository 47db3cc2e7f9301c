"""Assignment under any rules: prices for the linear ones, and penalised exchanges for the rest."""
