"""Say which line of a function could not be traced, and how to write it instead."""

import ast
import linecache
import random
import re
import traceback

from ..errors import InputError
from .scope import is_users
from .values import Untraceable

_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
_NUMPY_NAMES |= {"pow": "power", "max": "maximum", "min": "minimum"}
_MATH = "sin|cos|tan|sinh|cosh|tanh|asin|acos|atan|atan2|exp|log|log10|sqrt|pow|fabs|floor|ceil"
_WHERE = "np.where(condition, value_if_true, value_if_false)"
_NO_CHECK = "# leave the check out: a point that fails gets a status"


def cause(error: BaseException | None) -> Untraceable | None:
    """NumPy may have wrapped our exception in one of its own."""
    while error is not None and not isinstance(error, Untraceable):
        error = error.__cause__ or error.__context__
    return error


class _WithoutBranches(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        return _call("where", node.test, node.body, node.orelse)

    def visit_If(self, node: ast.If) -> ast.AST:
        self.generic_visit(node)
        match node.body, node.orelse:
            case [ast.Assign([a], yes)], [ast.Assign([b], no)] if ast.dump(a) == ast.dump(b):
                return ast.Assign([a], _call("where", node.test, yes, no), lineno=0)
            case [ast.Assign([a], yes)], []:
                return ast.Assign([a], _call("where", node.test, yes, a), lineno=0)
            case [ast.Return(yes)], [ast.Return(no)] if yes and no:
                return ast.Return(_call("where", node.test, yes, no))
            case [ast.Raise()], []:
                return ast.Expr(ast.Name(_NO_CHECK))
        choices = ast.Name("value_if_true"), ast.Name("value_if_false")
        return ast.Expr(_call("where", node.test, *choices))

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        return ast.Expr(ast.Name(_NO_CHECK))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        return _joined(ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr(), node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return ast.UnaryOp(ast.Invert(), node.operand) if isinstance(node.op, ast.Not) else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        triples = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return _joined(ast.BitAnd(), [ast.Compare(a, [op], [b]) for a, op, b in triples])

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        rounded = [x for x in ast.walk(node.slice) if isinstance(x, ast.Call)]
        rounded = [x for x in rounded if ast.unparse(x.func) in ("int", "round")]
        for each in rounded:
            each.func = _call("floor" if ast.unparse(each.func) == "int" else "rint").func
        rows = _call("arange", ast.Call(ast.Name("len"), [node.value], []))
        return _call("interp", node.slice, rows, node.value) if rounded else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name in ("min", "max"):
            return _call(_NUMPY_NAMES[name] if len(node.args) == 2 else name, *node.args)
        if name == "complex" and len(node.args) == 2:
            imaginary = ast.BinOp(ast.Constant(1j), ast.Mult(), node.args[1])
            return ast.BinOp(node.args[0], ast.Add(), imaginary)
        if name == "float" and node.args:
            return node.args[0]
        if found := re.fullmatch(rf"c?math\.(\w+)|(?:m\.)?({_MATH})", name):
            name = found[1] or found[2]
            return _call(_NUMPY_NAMES.get(name, name), *node.args)
        return node


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(ast.Name("np"), name), list(args), [])


def _joined(op: ast.operator, values: list[ast.expr]) -> ast.expr:
    result = values[0]
    for value in values[1:]:
        result = ast.BinOp(result, op, value)
    return result


def _rewritten(filename: str, line: int) -> str | None:
    """Return the statement on this line in a form that can be traced, if one is known."""
    try:
        tree = ast.parse("".join(linecache.getlines(filename)))
    except SyntaxError:
        return None
    simple = ast.Assign | ast.AugAssign | ast.AnnAssign | ast.Return | ast.Expr | ast.Assert
    for node in ast.walk(tree):
        if not isinstance(node, simple | ast.If):
            continue
        head = node.test if isinstance(node, ast.If) else node
        if head.lineno <= line <= (head.end_lineno or line):
            before = ast.unparse(node)
            after = ast.unparse(_WithoutBranches().visit(node))
            return after if after != before else None
    return None


def _problem(error: Exception) -> tuple[str, str]:
    """Return what went wrong, and general advice."""
    found = cause(error)
    frames = traceback.walk_tb(error.__traceback__)
    in_scipy = (f.f_globals.get("__name__", "").startswith("scipy.interpolate") for f, _ in frames)
    files = (frame.filename for frame in traceback.extract_tb(error.__traceback__))
    if any(file == random.__file__ or re.search(r"numpy.random.\w+\.pyx", file) for file in files):
        return "it draws random numbers, and noise is not supported", ""
    if any(in_scipy) or (found and found.need == "interpolator"):
        return (
            "this interpolator needs a plain number",
            'Use np.interp, PchipInterpolator, or interp1d of kind "linear" or "previous", each '
            "for one series.",
        )
    if found and found.need == "real":
        return (
            "a complex number stands where a real one must",
            "Take .real, .imag or abs() of it. For a complex state, give a complex initial value.",
        )
    if isinstance(error, IndexError) and "only integers" in str(error):  # NumPy hides our error
        found = Untraceable("index")
    if found is None:
        return f"it raised {type(error).__name__}: {error}", ""
    if found.need == "truth":
        return (
            "it branches on a value that differs from point to point",
            f"Write {_WHERE}, np.maximum or np.minimum, and join conditions with & and |.",
        )
    if found.need == "number":
        return (
            "it turns a value that differs from point to point into a plain float",
            "Write np.sin for math.sin and so on, and collect results in a list or in "
            "np.zeros_like(y).",
        )
    if found.need == "index":
        return (
            "it needs a whole number, but the value differs from point to point",
            "Keep sizes and indices out of `parameters`; round with np.floor, and look data up "
            "with np.interp.",
        )
    return (
        f"{found.need} is not supported",
        "Write it with the functions of the expression language.",
    )


def explain(error: Exception) -> InputError:
    problem, advice = _problem(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_users(frame.filename)] or frames[-1:]
    frame = own[-1]
    lines = [f"{frame.filename}, line {frame.lineno}: {frame.name} cannot be traced: {problem}"]
    if frame.line:
        lines.append(f"    {frame.line}")
    rewrite = _rewritten(frame.filename, frame.lineno or 0) if advice else None
    lines += ["Write instead:", f"    {rewrite}"] if rewrite else [advice] * bool(advice)
    return InputError("\n".join(lines))
