"""A script for `biobank`, under any version of nbiv: a file and the repeats in, and JSON out."""

import json
import sys
import time

import nbiv

if __name__ == "__main__":
    frame = nbiv.read(sys.argv[1])
    study = nbiv.Study(frame, "y", "d", "z", [name for name in frame if name.startswith("x")])
    wall, cpu = time.perf_counter(), time.process_time()
    result = nbiv.estimate(study, repeats=int(sys.argv[2])).to_dict()
    times = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    found = {"estimate": result["estimate"], "se": result["se"], "source": nbiv.__file__}
    print(json.dumps(times | found))
