"""The `card-tracker` command: one module for each subcommand."""
