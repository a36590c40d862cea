"""Have XLA compile a whole program for the CPU as one function, with its loops and branches.

XLA usually makes a kernel of each fused operation, and passes the kernels between the threads of
one pool. For operations of a microsecond that costs more than the work, and programs that run side
by side delay one another. XLA itself joins only the smallest loops, by marking a call to them. Its
threshold cannot be set for one program, so we mark the call.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal

import jax
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jaxtyping import PyTree

Extent = bool | Literal["loops"]
"""Whether a program is to be joined, or that only its `joinable_scan`s are."""

OPTIONS: dict[str, Any] = {
    # One function can call neither a library nor other threads.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,transpose-folding",
}

_ATTRIBUTES = "mhlo.frontend_attributes"
_MARKS = {"xla_cpu_small_call": "true", "inlineable": "false"}
_NEED_THE_RUNTIME = {
    f"stablehlo.{name}"
    for name in ("cholesky", "convolution", "custom_call", "fft", "sort", "triangular_solve")
}
# XLA tiles a matrix product up to these sizes. Its loops for the rest are ten times slower.
_SHORT_SIDE, _LONG_SIDE = 32, 128
_NEGLIGIBLE_PRODUCT = 4096  # multiplications


def joinable_scan(step: Callable[..., PyTree], start: PyTree, inputs: PyTree) -> PyTree:
    """`lax.scan`, in a call by whose name `join` finds it and the loop of its gradient."""

    def joinable_loop(start: PyTree, inputs: PyTree) -> PyTree:
        return jax.lax.scan(step, start, inputs)

    return jax.jit(joinable_loop)(start, inputs)


def join(module: Any, *, with_scatters: bool, only_loops: bool = False) -> bool:
    """Mark the one call in a module's `main`, or its loops, if they suit, and say whether it did.

    `with_scatters` says that XLA will turn scatters into loops, as only its older emitters do.
    From JAX 0.12.2 it can join them as they are.
    """
    calls = _loops(module) if only_loops else [_call_in_main(module)]
    if not calls or calls[0] is None:
        return False
    operations = list(_called_by(module, calls))
    with_scatters |= jax.__version_info__ >= (0, 12, 2)
    refused = _NEED_THE_RUNTIME | (set() if with_scatters else {"stablehlo.scatter"})
    if any(operation.name in refused for operation in operations):
        return False
    with module.context:
        products = [op for op in operations if op.name == "stablehlo.dot_general" and _is_dear(op)]
        if not all(map(_can_be_tiled, products)):
            return False
        for product in products:
            _untranspose(product)
        marks: Any = {name: ir.StringAttr.get(value) for name, value in _MARKS.items()}
        for call in calls:
            longer = _returning_arguments(module, call, hidden=only_loops)
            longer.attributes[_ATTRIBUTES] = ir.DictAttr.get(marks)
    return True


def _operations(parent: Any) -> Iterator[Any]:
    for region in parent.regions:
        for block in region.blocks:
            for view in block.operations:
                yield view.operation
                yield from _operations(view.operation)


def _callee(call: Any) -> str:
    return ir.FlatSymbolRefAttr(call.attributes["callee"]).value


def _called_by(module: Any, calls: list[Any]) -> Iterator[Any]:
    """Each operation that these calls can reach, once."""
    functions = ir.SymbolTable(module.operation)
    names = list(map(_callee, calls))
    for name in names:
        for operation in _operations(functions[name].operation):
            if operation.name == "func.call" and _callee(operation) not in names:
                names.append(_callee(operation))
            yield operation


def _loops(module: Any) -> list[Any]:
    """The calls of `joinable_scan`. Marking alters the callee, so any that share one are left."""
    calls = [op for op in _operations(module.operation) if op.name == "func.call"]
    loops = [call for call in calls if "joinable_loop" in _callee(call)]
    names = list(map(_callee, loops))
    loops = [call for call in loops if names.count(_callee(call)) == 1]
    # XLA replaces an empty argument by a constant, which leaves it with no use.
    return [call for call in loops if all(0 not in value.type.shape for value in call.operands)]


def _call_in_main(module: Any) -> Any:
    main = ir.SymbolTable(module.operation)["main"].operation
    return next((op for op in _operations(main) if op.name == "func.call"), None)


def _returning_arguments(module: Any, call: Any, hidden: bool) -> Any:
    """Replace the call by one that also returns its arguments, so that each of them has a use.

    XLA aborts the process if it has simplified away the last use of a joined call's argument.
    It would also copy a constant argument into the callee, unless a barrier keeps it `hidden`.
    """
    name = _callee(call)
    callee = ir.SymbolTable(module.operation)[name].operation
    body = callee.regions[0].blocks[0]
    ending = body.operations[len(body.operations) - 1].operation
    returned = [*ending.operands, *body.arguments]
    types = [value.type for value in returned]
    with ir.InsertionPoint(ending), ending.location:
        func.ReturnOp(returned)
    ending.erase()
    signature = ir.FunctionType.get([value.type for value in body.arguments], types)
    callee.attributes["function_type"] = ir.TypeAttr.get(signature)
    if "res_attrs" in callee.attributes:
        del callee.attributes["res_attrs"]
    with ir.InsertionPoint(call), call.location:
        operands = list(call.operands)
        if hidden:
            operands = list(stablehlo.OptimizationBarrierOp(operands).results)
        longer = func.CallOp(types, name, operands).operation
    for old, new in zip(call.results, longer.results, strict=False):
        old.replace_all_uses_with(new)
    call.erase()
    return longer


def _axes(product: Any) -> Any:
    return stablehlo.DotDimensionNumbers(product.attributes["dot_dimension_numbers"])


def _sides(product: Any) -> tuple[int, int, int]:
    """The rows and the columns of each product in a batch, and the terms of its sums."""
    axes = _axes(product)
    left, right = (operand.type.shape for operand in product.operands)
    terms = math.prod(left[axis] for axis in axes.lhs_contracting_dimensions)
    batch = math.prod(left[axis] for axis in axes.lhs_batching_dimensions)
    rows, columns = (math.prod(shape) // max(batch * terms, 1) for shape in (left, right))
    return rows, columns, terms


def _is_dear(product: Any) -> bool:
    """A product with a vector compiles well at any size."""
    rows, columns, terms = _sides(product)
    work = math.prod(product.result.type.shape) * terms
    return min(rows, columns, terms) > 1 and work > _NEGLIGIBLE_PRODUCT


def _can_be_tiled(product: Any) -> bool:
    rows, columns, terms = _sides(product)
    is_plain = all(value.type.rank == 2 for value in (*product.operands, product.result))
    is_small = min(rows, columns) <= _SHORT_SIDE and max(rows, columns, terms) <= _LONG_SIDE
    return is_plain and is_small


def _untranspose(product: Any) -> None:
    """XLA tiles only the form AB, while gradients have ABᵀ and AᵀB. So transpose beforehand."""
    axes = _axes(product)
    summed = *axes.lhs_contracting_dimensions, *axes.rhs_contracting_dimensions
    with ir.InsertionPoint(product), product.location:
        for side, usual in enumerate((1, 0)):
            if summed[side] != usual:
                order = ir.DenseI64ArrayAttr.get([1, 0])
                product.operands[side] = stablehlo.transpose(product.operands[side], order)
    product.attributes["dot_dimension_numbers"] = stablehlo.DotDimensionNumbers.get(
        [], [], [1], [0]
    )
