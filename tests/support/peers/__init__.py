"""What the site talks to over a socket or a port: real programs where they run, and else stand-ins."""
