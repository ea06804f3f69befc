"""Factories from other systems' files, and plans as files that those systems import."""
