"""A script for `biobank`, under any version of nbiv: a file and the repeats in, and JSON out."""

import json
import sys
import time

from nbiv import Study, estimate, read

if __name__ == "__main__":
    frame = read(sys.argv[1])
    study = Study(frame, "y", "d", "z", [name for name in frame if name.startswith("x")])
    wall, cpu = time.perf_counter(), time.process_time()
    result = estimate(study, repeats=int(sys.argv[2])).to_dict()
    times = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    print(json.dumps(times | {"estimate": result["estimate"], "se": result["se"]}))
