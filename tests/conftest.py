import os

# The matrices are small, and the cores are shared among the tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
