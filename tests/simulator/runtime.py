"""CUDA's runtime: devices, memory and copies. All work is done at once, so nothing has to wait."""

import ctypes
import itertools

from tests.simulator import device
from tests.simulator.calls import Address, Int, Library, Size, put
from tests.simulator.device import busy_streams, current, hardware, heaps, pinned
from tests.simulator.driver import text_at

OUT_OF_MEMORY, NO_DEVICE, INVALID_DEVICE, NOT_READY = 2, 100, 101, 600
ERRORS = {
    OUT_OF_MEMORY: ("cudaErrorMemoryAllocation", "out of memory"),
    NO_DEVICE: ("cudaErrorNoDevice", "no CUDA-capable device is detected"),
    INVALID_DEVICE: ("cudaErrorInvalidDevice", "invalid device ordinal"),
}
UNKNOWN = ("cudaErrorUnknown", "the simulator failed")
VERSION = 13_000
NAME = b"Simulated A100"
# Of cudaDeviceProp and cudaPointerAttributes.
PROPERTIES_BYTES, TOTAL_MEMORY_AT, WARP_SIZE_AT = 1008, 288, 308
DEVICE_MEMORY_TYPE = 2

runtime = Library(
    *("cudaGetLastError", "cudaEventRecord", "cudaEventQuery", "cudaEventDestroy"),
    *("cudaStreamDestroy", "cudaStreamWaitEvent"),
)
_handles = itertools.count(16)
_attributes = dict(device.ATTRIBUTES.values())


@runtime
def cudaGetErrorName(error: Int):
    return text_at(ERRORS.get(error, UNKNOWN)[0])


@runtime
def cudaGetErrorString(error: Int):
    return text_at(ERRORS.get(error, UNKNOWN)[1])


@runtime
def cudaDriverGetVersion(out):
    put(out, VERSION + 990)  # As new as any NVRTC, so that CuPy trusts it with the PTX.


@runtime
def cudaRuntimeGetVersion(out):
    put(out, VERSION)


@runtime
def cudaGetDeviceCount(out):
    return put(out, device.visible_devices()) if device.visible_devices() else NO_DEVICE


@runtime
def cudaGetDevice(out):
    return put(out, current.device) if device.visible_devices() else NO_DEVICE


@runtime
def cudaSetDevice(number: Int):
    if not 0 <= number < device.visible_devices():
        return INVALID_DEVICE
    current.device = number
    return None


@runtime
def cudaDeviceGetAttribute(out, attribute: Int):
    put(out, _attributes.get(attribute, 0))


@runtime
def cudaDeviceCanAccessPeer(out):
    put(out, 0)


@runtime
def cudaGetDeviceProperties(out):
    ctypes.memset(out, 0, PROPERTIES_BYTES)
    ctypes.memmove(out, NAME, len(NAME))
    put(out + TOTAL_MEMORY_AT, hardware.memory, Size)
    put(out + WARP_SIZE_AT, device.LIMITS["WarpSize"])


@runtime
def cudaMemGetInfo(free, total):
    put(free, max(hardware.memory - heaps[current.device].used, 0), Size)
    put(total, hardware.memory, Size)


@runtime
def cudaMalloc(out, size):
    address = heaps[current.device].allocate(size)
    if address is None:
        hardware.events["out of memory"] += 1
        return OUT_OF_MEMORY
    return put(out, address, Address)


@runtime
def cudaFree(address):
    if address:
        heaps[device.device_of(address)].free(address)


@runtime
def cudaHostAlloc(out, size):
    buffer = ctypes.create_string_buffer(size)
    pinned[ctypes.addressof(buffer)] = buffer
    put(out, ctypes.addressof(buffer), Address)


@runtime
def cudaFreeHost(address):
    del pinned[address]


@runtime
def cudaPointerGetAttributes(out, address):
    number = device.device_of(address)
    ctypes.memset(out, 0, 24)
    if number is not None:
        put(out, DEVICE_MEMORY_TYPE)
        put(out + 4, number)
        put(out + 8, address, Address)


@runtime
def cudaMemcpyAsync(target, source, size, kind: Int = 0, stream: Address = 0):
    ctypes.memmove(target, source, size)
    busy_streams.add(stream)
    on_host = [each for each in (target, source) if device.device_of(each) is None]
    if on_host and not device.is_pinned(on_host[0]):
        hardware.events["pageable bytes"] += size
    if device.device_of(source) is None:
        hardware.events.update({"uploads": 1, "bytes up": size})
    elif device.device_of(target) is None:
        hardware.events.update({"downloads": 1, "bytes down": size})
    else:
        hardware.events.update({"array operations": 1, "bytes copied": size})


@runtime
def cudaMemcpy(target, source, size):
    cudaMemcpyAsync(target, source, size)
    hardware.events["waits"] += device.device_of(target) is None


@runtime
def cudaMemcpyPeer(target, target_device: Int, source, source_device: Int, size):
    cudaMemcpyAsync(target, source, size)


@runtime
def cudaMemset(target, value: Int, size):
    ctypes.memset(target, value, size)
    hardware.events["array operations"] += 1


@runtime
def cudaStreamSynchronize(stream):
    hardware.events["waits"] += 1
    busy_streams.discard(stream)


@runtime
def cudaDeviceSynchronize():
    hardware.events["waits"] += 1


@runtime
def cudaStreamQuery(stream):
    """Work counts as unfinished until the host has waited for it."""
    return NOT_READY if stream in busy_streams else None


@runtime
def cudaStreamIsCapturing(stream, out):
    put(out, 0)


@runtime
def cudaStreamGetDevice(stream, out):
    put(out, current.device)


@runtime
def cudaStreamCreate(out):
    put(out, next(_handles), Address)


runtime.functions |= {
    "cudaMemcpyPeerAsync": cudaMemcpyPeer,
    "cudaMemsetAsync": cudaMemset,
    "cudaEventSynchronize": cudaDeviceSynchronize,
    "cudaStreamCreateWithFlags": cudaStreamCreate,
    "cudaStreamCreateWithPriority": cudaStreamCreate,
    "cudaEventCreateWithFlags": cudaStreamCreate,
}
