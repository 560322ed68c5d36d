"""What each command does. Heavy modules load inside a command, so that --help is quick."""
