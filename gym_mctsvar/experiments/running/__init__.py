"""Running an experiment in chunks that can be resumed, on any workers."""
