"""Playing scenarios: on a Python simulator, and on a compiled one."""
