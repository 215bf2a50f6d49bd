"""One module for each command. Each lists its typer functions in COMMANDS and imports heavy things late."""
