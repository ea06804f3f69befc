"""Beam searches, which build a short schedule of a plain line job by job."""
