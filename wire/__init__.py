"""Messages and sockets. Nothing here knows any physics."""
