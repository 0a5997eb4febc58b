"""Readings through a real server."""
