"""What the interfaces need of Linux and of Python: devices' names, rights, priority and extras."""
