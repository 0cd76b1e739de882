"""``select``, ``tune``, risk, constraints and vectorised simulators, against exact answers."""
