"""Imported once by the fork server, so that solver processes start in milliseconds and share this memory."""

import gc

import pyscipopt  # noqa: F401
from ortools.sat.python import cp_model  # noqa: F401

import orderloom.app  # noqa: F401
from orderloom.solving.compiling import load_compiler

load_compiler()
gc.freeze()  # A collection in a child would copy every page that it visits.
