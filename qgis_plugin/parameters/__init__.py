"""The parameters of the dialogs, and how each becomes arguments of a command."""
