"""Make the calls in a pickle through the process's own symbols, and store their buffers there."""

import ctypes
import pickle
import sys
from pathlib import Path

file, process = Path(sys.argv[1]), ctypes.CDLL(None)
results = []
for symbol, arguments in pickle.loads(file.read_bytes()):
    buffers = [ctypes.create_string_buffer(x, len(x)) if type(x) is bytes else x for x in arguments]
    getattr(process, symbol)(*buffers)
    results.append([x.raw for x in buffers if isinstance(x, ctypes.Array)])
file.write_bytes(pickle.dumps(results))
