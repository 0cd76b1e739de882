"""What a user is shown of learning: the report, pictures, and a policy as a module."""
