"""Fitting in threads leaves the settings of Python, NumPy and PyTensor as they were."""

import gc
import logging
import os
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import common
import numpy as np
import pytensor
from common import SHORTER

import bayescr as bcr
from bayescr.interpreter.untraced import untraced

voles = common.voles  # a fixture


def process_settings():
    flags = ("mode", "cxx", "traceback__limit", "optdb__max_use_ratio", "floatX")
    loggers = [logging.getLogger(name) for name in (None, "pymc", "pytensor")]
    return {
        "collection": (gc.isenabled(), gc.get_threshold()),
        "PyTensor": [getattr(pytensor.config, flag) for flag in flags],
        "warnings": list(warnings.filters),
        "floating point": np.geterr(),
        "logging": [(logger.level, list(logger.handlers)) for logger in loggers],
        "environment": dict(os.environ),
        "generators": (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]),
    }


def test_work_in_threads_leaves_the_process_as_it_was(voles):
    def work(name):
        model = bcr.Closed(voles, name, priors={"p": "Normal(0.3, 0.2)"})
        model.simulate("prior", 1)
        return model.fit(**SHORTER).idata["posterior"]["N"].to_numpy().tolist()

    alone = work("M0")  # the libraries add filters of their own when they are first imported
    before = process_settings()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, ["M0", "Mb", "M0"]))[::2] == [alone, alone]
    assert process_settings() == before


def test_settings_are_restored_when_the_first_thread_in_is_the_first_out():
    before, entered, left = process_settings(), threading.Event(), threading.Event()

    def second():
        with untraced(), pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
            entered.set()
            left.wait()

    thread = threading.Thread(target=second)
    with untraced(), pytensor.config.change_flags(cxx=""), warnings.catch_warnings(action="ignore"):
        thread.start()
        entered.wait()
    left.set()
    thread.join()
    assert process_settings() == before
