"""What operators and gateways tell the site to do."""
