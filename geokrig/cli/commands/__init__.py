"""One module for each command. Each names its Click command `command`, and imports the library late."""
