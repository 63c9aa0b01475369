"""Prints a command's elapsed and processor seconds. Usage: clocks.py COMMAND...

GNU time rounds both to hundredths, which is too coarse for their difference.
"""

import resource
import subprocess
import sys
import time

start = time.perf_counter()
run = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=False)
elapsed = time.perf_counter() - start
if run.returncode not in (0, 1):
    sys.exit(2)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(elapsed, usage.ru_utime + usage.ru_stime)
