"""Rewrites the branches of a function as selections, so that one run follows both sides.

A loop with a test for each of n variables has 2**n paths. Where a branch only assigns, it is run
under its condition instead: ``a = b`` becomes ``a = select(condition, b, a)``. This needs the
function's source. All other branches stay as they are, and are followed one path at a time.
"""

import ast
import linecache
import operator
import types
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from subgrad._trace import jumps, lookups, scanning
from subgrad._trace.library import HARMLESS, NumberType, Pure
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.symbols import Arithmetic, Array, Scalar, as_array, call, scalar
from subgrad._trace.values import Value

_NUMBERS = (Scalar, float, int, np.floating, np.integer, np.bool)
#: The value of a name that has not been assigned.
_UNSET = object()
_UPDATES = (ast.Add, ast.Sub, ast.Mult, ast.Div)
_SCOPES = (ast.FunctionDef, ast.Lambda)


def _test(a: Any) -> Any:
    """True, False, or a symbol where the outcome depends on the variables."""
    if type(a) is Array and a.size == 1:
        a = a.item()
    if type(a) is not Scalar:
        return bool(a)
    value = jumps.settled(as_array(a, bool).operand())
    if type(value) is Value and value.node in current().decided:
        return current().decided[value.node]
    current().merged = True
    return scalar(value, bool)


def _negated(a: Any) -> Any:
    test = _test(a)
    return scalar(jumps.logical_not(test.value), bool) if type(test) is Scalar else not test


def _all(*parts: Callable[[], Any]) -> Any:
    result: Any = True
    for part in parts:
        if (test := _test(part())) is False:
            return False
        result = test if result is True else result if test is True else result & test
    return result


def _any(*parts: Callable[[], Any]) -> Any:
    return _negated(_all(*(lambda part=part: _negated(part()) for part in parts)))  # type: ignore[misc]


def _select(test: Any, yes: Any, no: Any) -> Any:
    if test is True or no is _UNSET or yes is no:
        return yes
    if isinstance(yes, _NUMBERS) and isinstance(no, _NUMBERS):
        kinds = {a.kind if type(a) is Scalar else type(a) for a in (yes, no)}
        floating = any(issubclass(kind, float) for kind in kinds)
        kind = kinds.pop() if len(kinds) == 1 else np.float64 if floating else int
        sides = (a.value if type(a) is Scalar else float(a) for a in (yes, no))
        return scalar(jumps.select(test.value, *sides), kind)
    if type(yes) is tuple and type(no) is tuple and len(yes) == len(no):
        return tuple(_select(test, a, b) for a, b in zip(yes, no, strict=True))
    if type(yes) is Array and type(no) is Array and yes.shape == no.shape:
        result = as_array(call(np.where, test, yes, no))
        # A change to it would have to reach whichever array it stands for.
        result.boxed.flags.writeable = False
        return result
    raise Untraceable("chooses between objects by the variables")


def _either(test: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
    test = _test(test)
    return _select(test, yes(), no()) if type(test) is Scalar else yes() if test else no()


def _number(a: Any) -> Any:
    """The target of ``+=`` under a condition. An array or a list would change in place."""
    if not isinstance(a, _NUMBERS):
        raise Untraceable("updates an array under a condition of the variables")
    return a


def _pure(function: Any) -> Any:
    """A function that may be called where the real code would not call it."""
    inner: Any = function.func if isinstance(function, partial) else function
    if isinstance(inner, Pure | NumberType) or id(inner) in HARMLESS:
        return function
    if isinstance(inner, types.MethodType) and isinstance(inner.__self__, Arithmetic):
        return function
    if hasattr(type(inner), "_is_free_of_changes") and inner._is_free_of_changes():
        return function
    current().merged = True
    raise Untraceable("calls a function under a condition of the variables")


def _item(container: Any, key: Any) -> Any:
    if type(key) is Scalar and type(container) in (list, tuple, dict):
        return lookups.item(container, key)
    return operator.getitem(container, key)


#: What the rewritten code calls. The names cannot clash, since they are no identifiers.
HELPERS: dict[str, Any] = {
    f"<{f.__name__}>": f
    for f in (_test, _negated, _all, _any, _select, _either, _number, _pure, _item)
} | {"<unset>": _UNSET}


def _name(name: str, store: bool = False) -> ast.Name:
    return ast.Name(name, ast.Store() if store else ast.Load())


def _call(helper: Any, *args: ast.expr) -> ast.Call:
    return ast.Call(_name(f"<{helper.__name__}>"), list(args), [])


def _later(body: ast.expr) -> ast.Lambda:
    return ast.Lambda(ast.arguments([], [], None, [], [], None, []), body)


def _is_simple(node: ast.AST) -> bool:
    """Whether an expression can be evaluated where the real code would skip it."""
    return not any(
        isinstance(part, ast.NamedExpr | ast.Yield | ast.YieldFrom | ast.Await)
        or getattr(part, "attr", getattr(part, "id", None)) in scanning.CHANGING
        or (isinstance(part, ast.keyword) and part.arg == "out")
        for part in ast.walk(node)
    )


def _only_assigns(body: list[ast.stmt]) -> bool:
    for statement in body:
        if isinstance(statement, ast.If):
            fits = _only_assigns(statement.body + statement.orelse)
        elif isinstance(statement, ast.Assign):
            targets = statement.targets
            fits = len(targets) == 1 and isinstance(targets[0], ast.Name | ast.Subscript)
        else:
            fits = isinstance(statement, ast.Pass) or (
                isinstance(statement, ast.AugAssign)
                and isinstance(statement.op, _UPDATES)
                and isinstance(statement.target, ast.Name | ast.Subscript)
            )
        if not (fits and _is_simple(statement)):
            return False
    return True


class Rewriter(ast.NodeTransformer):
    def __init__(self) -> None:
        self._conditional = self._count = 0
        #: The names that each open function assigns under a condition.
        self._assigned: list[set[str]] = []

    def _under(self, node: ast.expr) -> ast.expr:
        self._conditional += 1
        node = self.visit(node)
        self._conditional -= 1
        return node

    def _condition(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return _call(_negated, self._condition(node.operand))
        if isinstance(node, ast.Compare) and len(node.ops) > 1 and _is_simple(node):
            pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
            node = ast.BoolOp(ast.And(), [ast.Compare(_copy(a), [op], [b]) for a, op, b in pairs])
        if isinstance(node, ast.BoolOp) and _is_simple(node):
            self._conditional += 1
            parts = [_later(self._condition(part)) for part in node.values]
            self._conditional -= 1
            return _call(_all if isinstance(node.op, ast.And) else _any, *parts)
        return self.visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self._assigned.append(set())
        self.generic_visit(node)
        declared = (p.names for p in ast.walk(node) if isinstance(p, ast.Nonlocal | ast.Global))
        given = {p.arg for p in ast.walk(node.args) if isinstance(p, ast.arg)}.union(*declared)
        fresh = sorted(self._assigned.pop() - given)
        node.body[:0] = [ast.Assign([_name(name, True)], _name("<unset>")) for name in fresh]
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "id", None) == "sum" and len(node.args) == 1:
            [terms] = node.args
            if isinstance(terms, ast.GeneratorExp | ast.ListComp) and terms.generators[-1].ifs:
                # A term that a filter leaves out adds 0.
                tests, terms.generators[-1].ifs = terms.generators[-1].ifs, []
                test = ast.BoolOp(ast.And(), tests) if len(tests) > 1 else tests[0]
                terms.elt = ast.copy_location(ast.IfExp(test, terms.elt, ast.Constant(0)), node)
        self.generic_visit(node)
        if self._conditional:
            node.func = _call(_pure, node.func)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Load) and not isinstance(node.slice, ast.Slice | ast.Tuple):
            return ast.copy_location(_call(_item, node.value, node.slice), node)
        return node

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        if not _is_simple(node):
            return self.generic_visit(node)
        sides = _later(self._under(node.body)), _later(self._under(node.orelse))
        return ast.copy_location(_call(_either, self._condition(node.test), *sides), node)

    def visit_For(self, node: ast.For) -> ast.AST:
        for i in reversed(range(len(node.body))):
            statement, rest = node.body[i], node.body[i + 1 :]
            skips = isinstance(statement, ast.If) and isinstance(statement.body[-1], ast.Continue)
            if skips and _only_assigns(statement.body[:-1] + statement.orelse + rest):  # type: ignore[attr-defined]
                statement.body[-1], statement.orelse = ast.Pass(), statement.orelse + rest  # type: ignore[attr-defined]
                del node.body[i + 1 :]
        return self.generic_visit(node)

    def visit_If(self, node: ast.If) -> Any:
        if not _only_assigns(node.body + node.orelse):
            test, node.test = self._condition(node.test), ast.Constant(True)
            self.generic_visit(node)
            node.test = test
            return node
        self._count += 1
        name, plain = (
            f"<test {self._count}>",
            ast.If(ast.Constant(True), _copy(node.body), _copy(node.orelse)),
        )
        self.generic_visit(plain)
        plain.test = _name(name)
        # A test of constants takes the branch as it is written.
        known = ast.BoolOp(ast.Or(), [_is(name, True), _is(name, False)])
        merged = self._branches(_name(name), node, ast.Constant(True))
        start = ast.Assign([_name(name, True)], _call(_test, self._condition(node.test)))
        return [ast.copy_location(s, node) for s in (start, ast.If(known, [plain], merged))]

    def _branches(self, test: ast.expr, node: ast.If, outer: ast.expr) -> list[ast.stmt]:
        self._count += 1
        names = f"<then {self._count}>", f"<else {self._count}>"
        result: list[ast.stmt] = []
        for name, own, body in zip(
            names, (test, _call(_negated, test)), (node.body, node.orelse), strict=True
        ):
            result.append(ast.Assign([_name(name, True)], _call(_all, _later(outer), _later(own))))
            steps = [step for statement in body for step in self._under_mask(statement, name)]
            result.append(ast.If(_is(name, False), [ast.Pass()], steps))
        return result

    def _under_mask(self, statement: Any, mask: str) -> list[ast.stmt]:
        if isinstance(statement, ast.If):
            self._count += 1
            self._conditional += 1
            name, test = f"<test {self._count}>", self._condition(statement.test)
            self._conditional -= 1
            start = ast.Assign([_name(name, True)], _call(_test, test))
            return [start, *self._branches(_name(name), statement, _name(mask))]
        if isinstance(statement, ast.Pass):
            return []
        target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
        old, new = _copy(target), self._under(statement.value)
        old.ctx = ast.Load()
        if isinstance(target, ast.Name):
            self._assigned[-1].add(target.id)
        if isinstance(statement, ast.AugAssign):
            new = ast.BinOp(_call(_number, old), statement.op, new)
        chosen = _call(_select, _name(mask), new, old)
        return [ast.copy_location(ast.Assign([target], chosen), statement)]


def _is(name: str, value: bool) -> ast.expr:
    return ast.Compare(_name(name), [ast.Is()], [ast.Constant(value)])


def _copy(node: Any) -> Any:
    if isinstance(node, list):
        return [_copy(part) for part in node]
    if not isinstance(node, ast.AST):
        return node
    fields = {name: _copy(value) for name, value in ast.iter_fields(node)}
    return ast.copy_location(type(node)(**fields), node)


def merged(function: types.FunctionType) -> types.CodeType:
    """The function's code with its branches rewritten; as it is, if its source is not found."""
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    return _rewritten(code, code.co_filename, source) if source else code


@lru_cache(maxsize=16)
def _functions(source: str) -> list[Any]:
    try:
        return [node for node in ast.walk(ast.parse(source)) if isinstance(node, _SCOPES)]
    except (SyntaxError, ValueError):
        return []


@lru_cache(maxsize=256)
def _rewritten(code: types.CodeType, file: str, source: str) -> types.CodeType:
    for node in _functions(source):
        first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
        # The file may have changed since, and a line may hold several lambdas.
        if first == code.co_firstlineno and scanning.outline(
            _compiled(node, code)
        ) == scanning.outline(code):
            return _compiled(Rewriter().visit(_copy(node)), code)
    return code


def _compiled(node: Any, like: types.CodeType) -> types.CodeType:
    """A function's code, compiled inside another that holds the free variables of ``like``."""
    node = _copy(node)
    node.args.defaults, node.args.kw_defaults = [], [None] * len(node.args.kwonlyargs)
    if isinstance(node, ast.FunctionDef):
        node.name, node.decorator_list = "<merged>", []
    holder = ast.parse(f"def holder({', '.join(like.co_freevars)}): pass")
    holder.body[0].body = [node if isinstance(node, ast.stmt) else ast.Expr(node)]  # type: ignore[attr-defined]
    for part in ast.walk(ast.fix_missing_locations(holder)):
        if hasattr(part, "lineno"):
            part.end_lineno, part.col_offset, part.end_col_offset = part.lineno, 0, 0  # type: ignore[attr-defined]
    code = compile(holder, like.co_filename, "exec", dont_inherit=True)
    for _ in range(2):
        code = [part for part in code.co_consts if isinstance(part, types.CodeType)][-1]
    return code
