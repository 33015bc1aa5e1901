import gc
import weakref

import numpy as np


def test_a_dropped_job_outlives_its_queued_signals(dock, user):
    """Qt calls a queued slot even if Python has collected it, which is a segmentation fault."""
    jobs, delivered, result = dock.session.analysis, [], np.zeros(1)
    jobs.start("first", lambda _, result=result: result, delivered.append)
    worker, result = weakref.ref(jobs._workers["first"]), weakref.ref(result)
    jobs._thread.submit(lambda: None).result()
    jobs.cancel()
    gc.collect()
    assert worker() is not None
    for _ in range(5):  # Its last signal, and then the deletion, each need a turn of their own.
        user.pause()
    gc.collect()
    assert worker() is None and result() is None and not delivered
