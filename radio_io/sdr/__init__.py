"""A software-defined radio: all the channels of an interface in one I/Q stream each way."""
