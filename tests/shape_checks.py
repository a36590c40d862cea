"""Check the package's jaxtyping shapes at every call, while the tests run.

jaxtyping's import hook wraps every function, which hides it from the store of traces, and demands
JAX arrays where NumPy's serve as well. This one writes a check of shapes into the function's body.
"""

import ast
import importlib.machinery
import sys
import types
import typing

import jaxtyping
import numpy as np

_ARRAY_TYPES = {"Bool", "Complex", "Float", "Inexact", "Int"}
_CHECK, _ARGUMENTS = "_check_shapes_", "_shaped_arguments_"


def _shapes(name, value, annotation):
    """The arrays in a value that its annotation describes, each with its shape and its axes."""
    members = typing.get_args(annotation)
    if typing.get_origin(annotation) is tuple and ... not in members:
        for item, member in zip(value, members, strict=True):
            yield from _shapes(name, item, member)
    elif typing.get_origin(annotation) in (typing.Union, types.UnionType):
        if value is not None:
            yield from _shapes(name, value, members[0])
    elif hasattr(annotation, "dim_str") and hasattr(value, "shape"):
        yield name, value.shape, annotation.dim_str


def check_shapes(function, arguments, result=None, annotation=None):
    """Return `result`, if it and the arguments give each named axis one length."""
    described = [*arguments, ("the result", result, annotation)]
    shapes = [shape for entry in described for shape in _shapes(*entry)]
    with jaxtyping.jaxtyped("context"):
        for name, shape, axes in shapes:
            if not isinstance(np.broadcast_to(0.0, shape), jaxtyping.Shaped[np.ndarray, axes]):
                raise AssertionError(f"In {function}, {name} is not '{axes}': {shapes}")
    return result


def _has_shape(annotation):
    nodes = ast.walk(annotation) if annotation else ()
    return any(isinstance(node, ast.Name) and node.id in _ARRAY_TYPES for node in nodes)


class _CheckWriter(ast.NodeTransformer):
    def __init__(self):
        self.enclosing = []

    def visit_FunctionDef(self, function):
        self.enclosing.append(function)
        self.generic_visit(function)
        self.enclosing.pop()
        every = [*function.args.posonlyargs, *function.args.args, *function.args.kwonlyargs]
        shaped = [
            f"({argument.arg!r}, {argument.arg}, {ast.unparse(argument.annotation)})"
            for argument in every
            if _has_shape(argument.annotation)
        ]
        if shaped or _has_shape(function.returns):
            source = f"{_CHECK}({function.name!r}, {_ARGUMENTS} := [{', '.join(shaped)}])"
            check = ast.parse(source).body[0]
            for node in ast.walk(check):
                ast.copy_location(node, function.body[0])
            function.body.insert(1 if ast.get_docstring(function) else 0, check)
        return function

    def visit_Return(self, statement):
        function = self.enclosing[-1]
        if statement.value and _has_shape(function.returns):
            call = ast.parse(f"{_CHECK}({function.name!r}, {_ARGUMENTS})").body[0].value
            for node in ast.walk(call):
                ast.copy_location(node, statement)
            call.args += [statement.value, function.returns]
            statement.value = call
        return statement


def with_checks(source, path, namespace):
    """The code of a module that checks its shapes when it is run in `namespace`."""
    namespace[_CHECK] = check_shapes
    return compile(_CheckWriter().visit(ast.parse(source)), path, "exec", dont_inherit=True)


class _Loader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module):
        source = self.get_source(module.__name__)
        if "jaxtyping" not in source:
            return super().exec_module(module)
        return exec(with_checks(source, self.path, vars(module)), vars(module))


class _Finder(importlib.machinery.PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        if not name.startswith("jaxecho.") or not (spec := super().find_spec(name, path, target)):
            return None
        spec.loader = _Loader(name, spec.origin)
        return spec


def install():
    sys.meta_path.insert(0, _Finder)
