"""Opens the container, and checks arguments and limits. Nothing here changes what it reads."""
