"""Writes out loops over constants, so that each constant is checked like one in a plain comparison."""

from gateway.policy.syntax import Apply, Constant, Expression, Loop, Name

MAX_ITEMS = 100


def unrolled(tree: Expression) -> Expression:
    """In place of `['a', 'b'].exists(x, f(x))`, the result has a list of `f('a')` and `f('b')`.

    It is for walking and not for evaluating. The copies are not unrolled again, so it is at most MAX_ITEMS
    times as large as the tree.
    """
    match tree:
        case Loop(variable, Apply("list", items), step) if 0 < len(items) <= MAX_ITEMS:
            if all(isinstance(item, Constant) for item in items):
                return Apply("list", tuple(_substituted(step, variable, item) for item in items))
        case Loop(variable, over, step):
            return Loop(variable, unrolled(over), unrolled(step))
        case Apply(function, operands):
            return Apply(function, tuple(map(unrolled, operands)))
    return tree


def _substituted(tree: Expression, variable: str, value: Expression) -> Expression:
    match tree:
        case Name(name) if name == variable:
            return value
        case Apply(function, operands):
            return Apply(function, tuple(_substituted(each, variable, value) for each in operands))
        case Loop(inner, over, step):
            step = step if inner == variable else _substituted(step, variable, value)
            return Loop(inner, _substituted(over, variable, value), step)
    return tree
