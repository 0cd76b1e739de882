"""One path: selecting actions, recording samples and backing up estimates."""
