"""``select`` and ``tune``: choosing among the user's own policies."""
