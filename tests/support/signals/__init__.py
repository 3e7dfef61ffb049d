"""Test signals, the paths that spoil them, and measuring what comes out."""
