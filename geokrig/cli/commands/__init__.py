"""One module for each command. Each names its command `run`, and imports the library late."""
