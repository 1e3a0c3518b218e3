"""The process that `biobank` measures: a file and the options in, and JSON out."""

import json
import sys
import time

import nbiv

if __name__ == "__main__":
    frame = nbiv.read(sys.argv[1])
    study = nbiv.Study(frame, "y", "d", "z", [name for name in frame if name.startswith("x")])
    wall, cpu = time.perf_counter(), time.process_time()
    fit = nbiv.estimate(study, **json.loads(sys.argv[2]))
    fit.to_dict()  # runs the checks
    times = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    print(json.dumps(times | {"estimate": fit.estimate, "se": fit.se, "repeats": len(fit.ses)}))
