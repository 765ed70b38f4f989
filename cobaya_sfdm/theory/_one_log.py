"""Imports `cobaya.functions` with no side effect. It must come before any import of Cobaya's samplers.

That module logs through the root logger. If Cobaya has not yet set up its own handler, as in a script or in our
commands, Python then adds one, and every later message is printed twice.
"""

import importlib
import logging

logging.root.addHandler(_placeholder := logging.NullHandler())
try:
    importlib.import_module("cobaya.functions")
finally:
    logging.root.removeHandler(_placeholder)
