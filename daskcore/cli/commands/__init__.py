"""One module for each command, which it defines under the name `command`."""
