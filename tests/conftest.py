import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

from bnb.limits import compile_quietly  # noqa: E402

compile_quietly()
