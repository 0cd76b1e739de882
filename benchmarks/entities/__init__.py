"""Problems about many like things, each beside the tuned rule of its field."""
