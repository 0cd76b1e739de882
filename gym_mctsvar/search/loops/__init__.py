"""The two loops that run paths: on a Python simulator, and on a compiled one."""
