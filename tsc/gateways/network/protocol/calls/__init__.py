"""Calls that span sites."""
