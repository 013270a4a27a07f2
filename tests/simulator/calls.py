"""Python functions as the entry points of a C library."""

import ctypes
import inspect
import sys
import time
import traceback

from tests.simulator.device import hardware

Int = ctypes.c_int
Size = Address = ctypes.c_uint64
UNKNOWN_ERROR = 999


def put(address, value, kind=Int):
    kind.from_address(address).value = value


class Library:
    """Its functions return a status, or None for success.

    A parameter's annotation is its C type, and one with none is an address or a size. A function
    may leave out its last parameters, since on x86-64 the caller tidies them up.
    """

    def __init__(self, *successful):
        self.functions = dict.fromkeys(successful, lambda: None)

    def __call__(self, function):
        self.functions[function.__name__] = function
        return function

    def callback(self, name):
        """The function for a symbol, whose name may have a version. It fails if there is none."""

        def lacking():
            raise NotImplementedError(f"the simulator lacks {name}")

        function = self.functions.get(name.removesuffix("_v2"), lacking)

        def guarded(*arguments):
            began = time.thread_time()
            try:
                return function(*arguments) or 0
            except Exception:
                hardware.faults.append(traceback.format_exc())
                print(hardware.faults[-1], file=sys.stderr)
                return UNKNOWN_ERROR
            finally:
                hardware.seconds += time.thread_time() - began

        parameters = inspect.signature(function).parameters.values()
        kinds = [
            Address if each.annotation is each.empty else each.annotation for each in parameters
        ]
        return ctypes.CFUNCTYPE(Address, *kinds)(guarded)
