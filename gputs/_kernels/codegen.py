"""The C++ that follows from a declaration, shared by the cpu and cuda entry layers."""

import hashlib
from collections.abc import Iterable

from gputs._kernels.declaration import Instance, Kernel

_CTYPES: dict[object, str] = {"f": "double", "i": "Int", float: "double", int: "Int"}


def _element_type(kernel: Kernel, name: str) -> str:
    return ("const " if name in kernel.inputs else "") + _CTYPES[kernel.arrays[name].dtype.kind]


def _numbers(kernel: Kernel) -> list[tuple[str, str]]:
    scalars = [(_CTYPES[kind], name) for name, kind in kernel.scalars.items()]
    return scalars + [("Int", dim) for dim in kernel.dims]


def parameters(kernel: Kernel) -> list[tuple[str, str]]:
    """(C type, name) of the entry point's parameters: arrays, scalars, dimensions."""
    return [(f"{_element_type(kernel, name)}*", name) for name in kernel.arrays] + _numbers(kernel)


def _struct_name(kernel: Kernel) -> str:
    return kernel.name.title().replace("_", "") + "Args"


def argument_struct(kernel: Kernel) -> str:
    arrays = [(f"Array<{_element_type(kernel, name)}>", name) for name in kernel.arrays]
    fields = "".join(f"  {ctype} {name};\n" for ctype, name in arrays + _numbers(kernel))
    return f"struct {_struct_name(kernel)} {{\n{fields}}};"


def instance_name(function: str, instance: Iterable[object]) -> str:
    arguments = ", ".join(map(str, instance))
    return f"{function}<{arguments}>" if arguments else function


def _template_names(instance: Instance) -> list[str]:
    return [f"kTemplate{position}" for position in range(len(instance))]


def template_head(kernel: Kernel) -> str:
    names = _template_names(kernel.instances[0])
    return f"template <{', '.join(f'int {name}' for name in names)}>\n" if names else ""


def call(kernel: Kernel) -> str:
    """A call of the kernel's function from an entry point, open after its first argument."""
    fields = [
        f"{'by_time' if spec.by_time else 'by_row'}"
        f"({name}, {spec.dims[0]}, {' * '.join(spec.dims[1:]) or 1})"
        for name, spec in kernel.arrays.items()
    ] + [name for _, name in _numbers(kernel)]
    function = instance_name(kernel.name, _template_names(kernel.instances[0]))
    return f"{function}({_struct_name(kernel)}{{{', '.join(fields)}}}"


def declarations_digest(kernels: Iterable[Kernel]) -> str:
    """Changes whenever an extension built earlier would misread its arguments."""
    described = [(parameters(each), call(each), each.instances, not each.team) for each in kernels]
    return hashlib.sha256(repr(described).encode()).hexdigest()
