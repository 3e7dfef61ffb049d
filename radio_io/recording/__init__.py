"""Recordings of audio or I/Q: reading their files, and finding the codewords in them."""
