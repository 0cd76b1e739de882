"""What an agent offers on inventories alone."""
