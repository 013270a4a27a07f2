"""What each PTX instruction does, as a statement of C. One that is not here is refused by name."""

import re

from tests.simulator import ptx

C_TYPES = {"pred": "u8", "b8": "u8", "b16": "u16", "b32": "u32", "b64": "u64"} | {
    name: name for name in ("u8", "u16", "u32", "u64", "s8", "s16", "s32", "s64", "f32", "f64")
}
SPECIAL_REGISTERS = {
    f"%{name}.{axis}": f"M->{name}[{position}]"
    for name in ("tid", "ntid", "ctaid", "nctaid")
    for position, axis in enumerate("xyz")
} | {"%laneid": "(M->thread % 32)", "%warpid": "(M->thread / 32)", "WARP_SZ": "32"}
OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "&", "or": "|", "xor": "^"}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
ROUNDING_MODES = {"rm": "DOWNWARD", "rp": "UPWARD", "rz": "TOWARD_ZERO"}
TO_WHOLE_NUMBER = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
FLOAT64_WORK = {"add", "sub", "mul", "fma", "mad", "div", "sqrt", "rcp", "setp", "min", "max"}
SPACES = ("param", "global", "shared", "local", "const")

_translators = {}


def c_name(name):
    return "p_" + re.sub(r"\W", "_", name)


class Instruction:
    """Its first operand is the destination, if it has one. ``scope`` is the function around it."""

    def __init__(self, opcode, operands, scope):
        self.opcode = opcode
        self.name, *self.modifiers = (part.split(":")[0] for part in opcode.split("."))
        self.operands = operands
        self.scope = scope
        self.types = [C_TYPES[each] for each in self.modifiers if each in C_TYPES]
        self.type = self.types[-1] if self.types else None
        self.bits = int(self.type[1:]) if self.types else 0
        self.is_float = bool(self.types) and self.type[0] == "f"
        self.space = next((each for each in self.modifiers if each in SPACES), "generic")

    def has(self, *modifiers):
        return any(each in self.modifiers for each in modifiers)

    @property
    def is_float64_work(self):
        return self.type == "f64" and self.name in FLOAT64_WORK

    def value(self, operand, kind):
        if operand in SPECIAL_REGISTERS:
            return f"(({kind}){SPECIAL_REGISTERS[operand]})"
        if operand.startswith("!"):
            return f"(!{self.value(operand[1:], kind)})"
        if (bits := ptx.literal_bits(operand)) is not None:
            if kind[0] == "f":
                return f"((Register){{.u64 = {bits}UL}}).{kind}"
            return f"(({kind}){bits}UL)"
        if "+" in operand:
            base, offset = operand.split("+")
            return f"({self.value(base.strip(), kind)} + {offset}L)"
        if operand in self.scope.addresses:
            return f"(({kind})(u64)({self.scope.addresses[operand]}))"
        return f"{c_name(operand)}.{kind}"

    def source(self, position, kind=None):
        return self.value(self.operands[position], kind or self.type)

    def assign(self, register, kind, expression):
        if register == "_":
            return ""
        if kind[0] == "f":
            return f"{c_name(register)}.{kind} = {expression};"
        return f"{c_name(register)}.u64 = ({kind})({expression});"

    def result(self, expression, kind=None):
        return self.assign(self.operands[0], kind or self.type, expression)

    def rounded(self, formula, kind=None):
        """Assign a formula of all the sources, under the instruction's rounding mode."""
        sources = [self.source(position) for position in range(1, len(self.operands))]
        mode = next((mode for name, mode in ROUNDING_MODES.items() if self.has(name)), None)
        if mode is None:
            return self.result(formula.format(*sources), kind)
        copies = ", ".join(f"x{position} = {each}" for position, each in enumerate(sources))
        computed = formula.format(*(f"x{position}" for position in range(len(sources))))
        return (
            f"{{ fesetround({mode}); volatile {self.type} {copies};"
            f" volatile {kind or self.type} r = {computed};"
            f" fesetround(TO_NEAREST); {self.result('r', kind)} }}"
        )

    def pointer(self, operand, size, action):
        """A pointer to the memory in brackets, which the machine checks unless it is private."""
        inner = operand.strip("[]").replace(" ", "")
        if self.space == "shared":
            address = f"(u64)M->shared + (u32){self.value(inner, 'u32')}"
        else:
            address = self.value(inner, "u64")
        if self.space == "local":
            self.scope.block.local_bytes += size
        if self.space in ("local", "param", "const"):
            return f"({self.type}*)({address})"
        return f"({self.type}*)M->access({self.scope.new_site()}, {address}, {size}, {action})"


def translates(*names):
    def register(translator):
        _translators.update(dict.fromkeys(names, translator))
        return translator

    return register


def translate(instruction):
    if instruction.name not in _translators or instruction.has("f16", "bf16", "f16x2", "red"):
        raise NotImplementedError(f"the simulator lacks {instruction.opcode}")
    return _translators[instruction.name](instruction)


def _vector(operand):
    return ptx.operands(operand[1:-1]) if operand.startswith("{") else [operand]


@translates("ld", "ldu")
def _load(op):
    registers = _vector(op.operands[0])
    pointer = op.pointer(op.operands[1], len(registers) * op.bits // 8, "READ")
    moves = (op.assign(each, op.type, f"at[{j}]") for j, each in enumerate(registers))
    return f"{{ {op.type}* at = {pointer}; {' '.join(moves)} }}"


@translates("st")
def _store(op):
    registers = _vector(op.operands[1])
    pointer = op.pointer(op.operands[0], len(registers) * op.bits // 8, "WRITE")
    moves = (f"at[{j}] = {op.value(each, op.type)};" for j, each in enumerate(registers))
    return f"{{ {op.type}* at = {pointer}; {' '.join(moves)} }}"


@translates("atom", "red")
def _atomic(op):
    if op.name == "red":
        op.operands = ["_", *op.operands]
    given = op.source(2)
    if op.has("cas"):
        new = f"old == {given} ? {op.source(3)} : old"
    elif op.has("exch"):
        new = given
    else:
        new = f"old {OPERATORS[next(each for each in op.modifiers if each in OPERATORS)]} {given}"
    pointer = op.pointer(op.operands[1], op.bits // 8, "ATOMIC")
    return f"{{ {op.type} *at = {pointer}, old = *at; *at = {new}; {op.result('old')} }}"


@translates("mov")
def _move(op):
    targets = _vector(op.operands[0])
    sources = _vector(op.operands[1])
    width = op.bits // max(len(targets), len(sources))
    if len(targets) > 1:
        parts = (
            op.assign(each, f"u{width}", f"whole >> {width * j}") for j, each in enumerate(targets)
        )
        return f"{{ u64 whole = {op.source(1)}; {' '.join(parts)} }}"
    if len(sources) > 1:
        parts = (
            f"(u64){op.value(each, f'u{width}')} << {width * j}" for j, each in enumerate(sources)
        )
        return op.result(" | ".join(parts))
    return op.result(f"{op.source(1)} != 0" if op.has("pred") else op.source(1))


@translates("cvta")
def _change_address_space(op):
    """Shared addresses are offsets into the block's memory. All others are the host's."""
    if op.space != "shared":
        return op.result(op.source(1))
    return op.result(f"{op.source(1)} {'-' if op.has('to') else '+'} (u64)M->shared")


@translates("cvt")
def _convert(op):
    target = op.types[0]
    whole = next((name for key, name in TO_WHOLE_NUMBER.items() if op.has(key)), None)
    formula = f"__builtin_{whole}({{}})" if whole else "{}"
    if target[0] == "f":
        if op.has("sat"):
            formula = f"__builtin_fmin(__builtin_fmax({formula}, 0), 1)"
        return op.rounded(formula, target)
    if not op.is_float:
        return op.result(op.source(1), target)
    bits = int(target[1:])
    lowest = -(2 ** (bits - 1)) if target[0] == "s" else 0
    highest = lowest + 2**bits - 1
    of_nan = 2 ** (bits - 1) if 64 in (bits, op.bits) else 0
    saturated = (
        f"x != x ? ({target}){of_nan}UL : x <= {lowest}.0 ? ({target}){lowest % 2**64}UL"
        f" : x >= {highest}.0 ? ({target}){highest}UL : ({target})x"
    )
    return f"{{ f64 x = {formula.format(op.source(1))}; {op.result(saturated, target)} }}"


def _integer_product(op):
    """The low half, the high half or the whole of a product, and its type."""
    wide = f"{op.type[0]}{2 * op.bits}"
    product = f"({wide}){op.source(1)} * {op.source(2)}"
    if op.has("wide"):
        return product, wide
    if op.has("hi"):
        return f"({op.type})({product} >> {op.bits})", op.type
    return f"(u64){op.source(1)} * (u64){op.source(2)}", op.type


def _with_carry(op):
    unsigned = f"u{op.bits}"
    if op.name.startswith("mad"):
        first = f"({unsigned})({_integer_product(op)[0]})"
    else:
        first = op.source(1, unsigned)
    sign = "-" if op.name.startswith("sub") else "+"
    total = f"(u128){first} {sign} {op.source(len(op.operands) - 1, unsigned)}"
    if op.name.endswith("c"):
        total += f" {sign} carry"
    kept = f"carry = total >> {op.bits} & 1;" if op.has("cc") else ""
    return f"{{ u128 total = {total}; {op.result('total', unsigned)} {kept} }}"


@translates("add", "sub", "addc", "subc", "madc", "and", "or", "xor")
def _add_or_combine(op):
    if op.has("cc") or op.name.endswith("c"):
        return _with_carry(op)
    return op.rounded(f"{{}} {OPERATORS[op.name]} {{}}")


@translates("mul")
def _multiply(op):
    return op.rounded("{} * {}") if op.is_float else op.result(*_integer_product(op))


@translates("fma", "mad")
def _multiply_and_add(op):
    if op.is_float:
        return op.rounded(f"__builtin_fma{'f' if op.bits == 32 else ''}({{}}, {{}}, {{}})")
    if op.has("cc"):
        return _with_carry(op)
    product, kind = _integer_product(op)
    return op.result(f"{product} + {op.source(3, kind)}", kind)


@translates("div", "rem")
def _divide(op):
    """A GPU does not trap where the host would: on a divisor of 0, or on overflow."""
    if op.is_float:
        return op.rounded("{} / {}")
    wide = f"{op.type[0]}128" if op.type[0] == "s" else "u64"
    operator = "/" if op.name == "div" else "%"
    return op.result(f"{op.source(2)} ? ({wide}){op.source(1)} {operator} {op.source(2)} : -1")


@translates("neg")
def _negate(op):
    return op.result(f"-{op.source(1)}")


@translates("not")
def _invert(op):
    return op.result(("!" if op.has("pred") else "~") + op.source(1))


@translates("abs")
def _magnitude(op):
    x = op.source(1)
    return op.result(f"__builtin_fabs({x})" if op.is_float else f"{x} < 0 ? -{x} : {x}")


@translates("min", "max")
def _extreme(op):
    x = op.source(1)
    y = op.source(2)
    if not op.is_float:
        return op.result(f"{x} {'<' if op.name == 'min' else '>'} {y} ? {x} : {y}")
    extreme = f"__builtin_f{op.name}({x}, {y})"
    if op.has("NaN"):
        extreme = f"__builtin_isunordered({x}, {y}) ? {x} + {y} : {extreme}"
    return op.result(extreme)


@translates("sqrt", "rcp", "rsqrt", "ex2", "lg2", "sin", "cos")
def _elementary(op):
    formulas = {"rcp": "1.0 / {}", "rsqrt": "1.0 / __builtin_sqrt({})"}
    formulas |= {"ex2": "__builtin_exp2({})", "lg2": "__builtin_log2({})"}
    statement = op.rounded(formulas.get(op.name, f"__builtin_{op.name}({{}})"))
    if op.type == "f64" and op.has("approx") and op.has("ftz"):  # Only the upper word is computed.
        statement += f" {c_name(op.operands[0])}.u64 &= ~0xFFFFFFFFUL;"
    return statement


@translates("copysign")
def _copy_sign(op):
    return op.result(f"__builtin_copysign({op.source(2)}, {op.source(1)})")


@translates("shl", "shr")
def _shift(op):
    """A shift by the whole width or more is defined, as it is not in C."""
    by = op.source(2, "u32")
    wide = "s128" if op.type[0] == "s" else "u128"
    operator = "<<" if op.name == "shl" else ">>"
    if int(ptx.literal_bits(op.operands[2]) or op.bits) < op.bits:
        return op.result(f"({wide[0]}64){op.source(1)} {operator} {by}")
    return op.result(f"({wide}){op.source(1)} {operator} ({by} < {op.bits} ? {by} : {op.bits})")


@translates("shf")
def _funnel_shift(op):
    by = op.source(3)
    by = f"({by} % 32)" if op.has("wrap") else f"({by} < 32 ? {by} : 32)"
    pair = f"((u64){op.source(2)} << 32 | {op.source(1)})"
    return op.result(f"{pair} << {by} >> 32" if op.has("l") else f"{pair} >> {by}")


@translates("bfe")
def _extract_bits(op):
    length = op.source(3, "u8")
    spare = f"({op.bits} - {length})"
    topmost = f"({op.type})({op.source(1, f'u{op.bits}')} >> {op.source(2, 'u8')} << {spare})"
    return op.result(f"{length} ? {topmost} >> {spare} : 0")


@translates("bfi")
def _insert_bits(op):
    at = op.source(3, "u8")
    mask = f"(u64)((((u128)1 << {op.source(4, 'u8')}) - 1) << {at})"
    return op.result(f"({op.source(2)} & ~{mask}) | ((u64){op.source(1)} << {at} & {mask})")


@translates("clz")
def _leading_zeros(op):
    x = op.source(1)
    return op.result(f"{x} ? __builtin_clzl({x}) - {64 - op.bits} : {op.bits}", "u32")


@translates("popc")
def _count_ones(op):
    return op.result(f"__builtin_popcountl({op.source(1)})", "u32")


@translates("prmt")
def _permute_bytes(op):
    if op.modifiers != ["b32"]:
        raise NotImplementedError(f"the simulator lacks {op.opcode}")
    return op.result(f"permute_bytes({op.source(1)}, {op.source(2)}, {op.source(3)})")


@translates("setp", "set")
def _compare(op):
    x = op.source(1)
    y = op.source(2)
    test = op.modifiers[0]
    unordered = f"__builtin_isunordered({x}, {y})"
    if test in ("nan", "num"):
        holds = unordered if test == "nan" else f"!{unordered}"
    elif test.endswith("u"):
        holds = f"({unordered} || {x} {COMPARISONS[test[:2]]} {y})"
    elif test == "ne" and op.is_float:
        holds = f"({x} < {y} || {x} > {y})"
    else:
        holds = f"({x} {COMPARISONS[test]} {y})"
    if op.modifiers[1] in OPERATORS:
        holds = f"({holds} {OPERATORS[op.modifiers[1]]} {op.source(3, 'u8')})"
    if op.name == "setp":
        return op.result(holds, "u8")
    return op.result(f"{holds} ? {1 if op.types[0][0] == 'f' else -1} : 0", op.types[0])


@translates("selp")
def _select(op):
    return op.result(f"{op.source(3, 'u8')} ? {op.source(1)} : {op.source(2)}")


@translates("testp")
def _classify(op):
    tests = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan", "number": "isnan"}
    sense = "==" if op.has("number") else "!="
    return op.result(f"__builtin_{tests[op.modifiers[0]]}({op.source(1)}) {sense} 0", "u8")


@translates("bra")
def _branch(op):
    return f"goto {c_name(op.operands[0])};"


@translates("brx")
def _branch_by_table(op):
    labels = op.scope.branch_tables[op.operands[1]]
    cases = " ".join(f"case {j}: goto {c_name(label)};" for j, label in enumerate(labels))
    return f"switch ({op.source(0, 'u32')}) {{ {cases} }}"


@translates("call")
def _call(op):
    name = next(each for each in op.operands if not each.startswith("("))
    if name in ("__assertfail", "vprintf"):
        return "M->trap();"
    lists = [ptx.operands(each[1:-1]) for each in op.operands if each.startswith("(")]
    return f"{c_name(name)}({', '.join(c_name(each) for names in lists for each in names)});"


@translates("ret")
def _return(op):
    return "return;"


@translates("trap")
def _trap(op):
    return "M->trap();"


@translates("membar", "fence")
def _fence(op):
    return ""  # One thread runs at a time, so every write is seen at once.


@translates("bar", "barrier")
def _barrier(op):
    op.scope.needs_turns()
    return f"M->sync_warp({op.source(0, 'u32')});" if op.has("warp") else "M->sync_block();"


@translates("shfl")
def _shuffle(op):
    op.scope.needs_turns()
    sources = ", ".join(op.source(position) for position in range(1, 5))
    value, _, in_range = op.operands[0].replace(" ", "").partition("|")
    kept = op.assign(value, "u32", "both") + op.assign(in_range or "_", "u8", "both >> 32")
    return f"{{ u64 both = M->shuffle({op.modifiers[1].upper()}, {sources}); {kept} }}"
