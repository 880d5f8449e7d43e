"""Extracting the contact resistivity when the outlines are known."""
