"""Plugins made of one function each, with attributes such as `order`."""

from prodform import hookimpl


def plugin(hook, function, **attributes):
    return type("Plugin", (), {hook: staticmethod(hookimpl(function)), **attributes})()


def prover(function, **attributes):
    return plugin("prodform_test_product_form", function, **attributes)


def solver(function, **attributes):
    return plugin("prodform_solve", function, **attributes)


def adapter(function, **attributes):
    return plugin("prodform_import_model", function, **attributes)
