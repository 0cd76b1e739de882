"""Learning in rounds, and the final evaluation of what was learnt."""
