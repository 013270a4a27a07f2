"""CUDA's driver: loading PTX and launching its kernels."""

import ctypes
import dataclasses
import math
import re
import threading

from tests.simulator import translation
from tests.simulator.calls import Address, Int, Library, put
from tests.simulator.device import LIMITS, Launch, busy_streams, current, hardware, machine

INVALID_VALUE, NOT_FOUND, ILLEGAL_ADDRESS, OUT_OF_RESOURCES = 1, 500, 700, 701
# The numbers of a function's attributes.
MOST_THREADS, STATIC_SHARED, REGISTERS, MOST_DYNAMIC_SHARED = 0, 1, 4, 8
# PTX does not tell how many registers a kernel will have, so ours are given the most there are.
OWN_REGISTERS, CUPY_REGISTERS = 255, 32

# CuPy's own sums of floats, whose rounding follows the shape of the whole array.
FLOAT_SUM = re.compile(r"\.entry cupy_(sum|mean|\w*scan\w*)\b.*\badd\.(rn\.)?f64", re.S)

driver = Library("cuModuleUnload")
_modules = [None]
_functions = [None]
_texts = {}
_one_at_a_time = threading.Lock()


@dataclasses.dataclass
class Function:
    name: str
    program: int
    kernel: int
    is_own: bool  # As against one of CuPy's array operations, some of which race by design.
    sums_floats: bool
    attributes: dict


def kernel_name(symbol):
    """Such as "schur<1>" for one of ours, or None."""
    found = re.match(r"_Z\d+(\w+?)_entry(I(?:L[a-z]\d+E)+E)?", symbol)
    if found is None:
        return None
    numbers = re.findall(r"L[a-z](\d+)E", found[2] or "")
    return f"{found[1]}<{', '.join(numbers)}>" if numbers else found[1]


def text_at(text):
    """The address of a C string that lasts."""
    if text not in _texts:
        _texts[text] = ctypes.create_string_buffer(text.encode())
    return ctypes.addressof(_texts[text])


@driver
def cuCtxGetCurrent(out):
    put(out, 1 + current.device, Address)


@driver
def cuCtxGetDevice(out):
    put(out, current.device)


@driver
def cuGetErrorName(error: Int, out):
    put(out, text_at(f"CUDA_ERROR_{error}"), Address)


@driver
def cuGetErrorString(error: Int, out):
    is_fault = error >= ILLEGAL_ADDRESS and hardware.faults
    put(out, text_at(hardware.faults[-1] if is_fault else "refused by the simulator"), Address)


@driver
def cuModuleLoadData(out, image):
    text = ctypes.string_at(image).decode()
    _modules.append(translation.load(text))
    _modules[-1].sums_floats = bool(FLOAT_SUM.search(text))
    hardware.events["modules"] += 1
    put(out, len(_modules) - 1, Address)


@driver
def cuModuleGetFunction(out, module, name):
    symbol = ctypes.string_at(name).decode()
    kernel = getattr(_modules[module], f"kernel_{symbol}", None)
    if kernel is None:
        return NOT_FOUND
    program = ctypes.c_uint32.in_dll(_modules[module], "program")  # It begins with shared_bytes.
    own = kernel_name(symbol)
    attributes = {
        MOST_THREADS: 256 if own else 1024,
        STATIC_SHARED: program.value,
        REGISTERS: OWN_REGISTERS if own else CUPY_REGISTERS,
        MOST_DYNAMIC_SHARED: LIMITS["MaxSharedMemoryPerBlock"] - program.value,
    }
    address = ctypes.cast(kernel, ctypes.c_void_p).value
    _functions.append(
        Function(
            own or symbol,
            ctypes.addressof(program),
            address,
            bool(own),
            _modules[module].sums_floats,
            attributes,
        )
    )
    return put(out, len(_functions) - 1, Address)


@driver
def cuFuncGetAttribute(out, attribute: Int, function):
    put(out, _functions[function].attributes.get(attribute, 0))


@driver
def cuFuncSetAttribute(function, attribute: Int, value: Int):
    attributes = _functions[function].attributes
    room = LIMITS["MaxSharedMemoryPerBlockOptin"] - attributes[STATIC_SHARED]
    if attribute != MOST_DYNAMIC_SHARED or value > room:
        return INVALID_VALUE
    attributes[attribute] = value
    return None


@driver
def cuLaunchKernel(
    handle, gx: Int, gy: Int, gz: Int, bx: Int, by: Int, bz: Int, shared: Int, stream, arguments
):
    function = _functions[handle]
    grid = (gx, gy, gz)
    block = (bx, by, bz)
    limits = [LIMITS[f"MaxGridDim{axis}"] for axis in "XYZ"]
    is_too_wide = any(size > limit for size, limit in zip(grid, limits, strict=True))
    if min(*grid, *block) < 1 or is_too_wide or shared > function.attributes[MOST_DYNAMIC_SHARED]:
        return INVALID_VALUE
    if math.prod(block) > function.attributes[MOST_THREADS]:
        return OUT_OF_RESOURCES
    if function.is_own and hardware.skips_own_kernels:
        return None
    launch = Launch(function.program, function.kernel, arguments, grid, block, shared)
    launch.name = function.name
    launch.stream = stream
    busy_streams.add(stream)
    launch.device = current.device
    launch.is_strict = function.is_own
    launch.is_counted = hardware.is_counted
    with _one_at_a_time:
        fault = machine.run(ctypes.byref(launch))
    hardware.events["launches" if function.is_own else "array operations"] += 1
    if function.sums_floats and not hardware.allows_float_sums:
        hardware.faults.append(f"{function.name} rounds by the batch's shape; use _numerics.sums")
    if function.is_own or hardware.is_counted:
        hardware.launches.append(launch)
    if fault:
        hardware.faults.append(f"{fault.decode()}, in {function.name}")
        return ILLEGAL_ADDRESS
    return None
